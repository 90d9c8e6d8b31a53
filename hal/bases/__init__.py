"""Serial bases: pure codecs, a conversation for each model, and one transport."""
