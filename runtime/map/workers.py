"""The loop's line to the worker process. It asks, goes on, and looks for the answer in later steps."""

from collections import deque
from typing import NamedTuple

from runtime.map.queries import Answer, Content, Learn, Question
from runtime.trajectory.trajectory import Trajectory

_MOST_QUESTIONS = 64  # that wait to be collected; in a replay nobody does
_MOST_ANSWERS = 4  # that wait to be taken; nobody takes one that comes too late


class Reply(NamedTuple):
    content: Content
    route: Trajectory | None


class Workers:
    def __init__(self, last_ticket: int = 0) -> None:
        self.questions = deque[tuple[int, Question]](maxlen=_MOST_QUESTIONS)
        self.last_ticket = last_ticket
        self._replies: dict[int, Reply] = {}

    def ask(self, question: Question) -> int:
        """Gives the ticket that the answer will bear."""
        self.last_ticket += 1
        self.questions.append((self.last_ticket, question))
        return self.last_ticket

    def tell(self, news: Learn) -> None:
        self.questions.append((0, news))

    def deliver(self, answer: Answer, route: Trajectory | None) -> None:
        self._replies[answer.ticket] = Reply(answer.content, route)
        if len(self._replies) > _MOST_ANSWERS:
            del self._replies[min(self._replies)]

    def take(self, ticket: int) -> Reply | None:
        return self._replies.pop(ticket, None)
