"""Hands a request to a backend in a form that it takes."""

from collections.abc import Iterator

from survopt.backends.base import Backend, Candidate, Request


def candidates(backend: Backend, request: Request) -> Iterator[Candidate]:
    """The backend's answers to a request that it does not refuse, ever more accurate."""
    answer = backend.solve(request)
    if isinstance(answer, Candidate):
        yield answer
    else:
        yield from answer
