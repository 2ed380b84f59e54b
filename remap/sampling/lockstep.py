"""Gathers single calls of a likelihood into batches, for a sampler that knows only how to use a pool."""

import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from flexbin.core.validation import Array


class _AbandonedError(Exception):
    """Ends a task whose batch has failed or been interrupted."""


class _Task(threading.Thread):
    """A function that pauses at each call of the likelihood. It runs only while `advance` waits for it."""

    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        super().__init__(daemon=True)
        self._work, self._go, self._paused = lambda: function(item), threading.Lock(), threading.Lock()
        self.asked: Array | None = None
        self.answer: float | None = 0.0
        self.result: Any = None
        self.error: BaseException | None = None
        self._go.acquire()
        self._paused.acquire()
        self.start()

    def run(self) -> None:
        try:
            self._wait()
            self.result = self._work()
        except BaseException as error:  # raised again by `map`
            self.error = error
        self.asked = None
        self._paused.release()

    def ask(self, unit: Array) -> float:
        self.asked = unit
        self._paused.release()
        return self._wait()

    def _wait(self) -> float:
        self._go.acquire()
        if self.answer is None:
            raise _AbandonedError
        return self.answer

    def advance(self, answer: float) -> None:
        self.answer = answer
        self._go.release()
        self._paused.acquire()
        if self.error is not None:
            raise self.error

    def abandon(self) -> None:
        self.answer = None
        if self._go.locked():
            self._go.release()


class Lockstep:
    """A pool, and the likelihood of one point for its tasks. They take turns, so the order of calls is fixed."""

    def __init__(self, log_likelihood: Callable[[Array], Array], size: int) -> None:
        self._log_likelihood, self.size = log_likelihood, size

    def __call__(self, unit: Array) -> float:
        task = threading.current_thread()
        return task.ask(unit) if isinstance(task, _Task) else float(self._log_likelihood(unit[None])[0])

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        waiting, results = list(items), []
        for first in range(0, len(waiting), self.size):
            tasks = [_Task(function, item) for item in waiting[first : first + self.size]]
            running, answers = tasks, np.zeros(len(tasks))
            try:
                while running:
                    for task, answer in zip(running, answers.tolist(), strict=True):
                        task.advance(answer)
                    if running := [task for task in running if task.asked is not None]:
                        answers = self._log_likelihood(np.array([task.asked for task in running]))
            finally:
                for task in running:
                    task.abandon()
            results += [task.result for task in tasks]
        return results
