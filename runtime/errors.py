"""The errors that users can mend. Each message is one line that names the cause and the remedy."""


class InputError(ValueError):
    """Bad input or configuration."""


class DeviceError(OSError):
    """A camera or base is missing, unplugged or unfit."""


class Refused(RuntimeError):
    """A sound request that the robot's present state does not allow."""
