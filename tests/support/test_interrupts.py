"""Ctrl-C stops a job, even where Python would drop it."""

import signal
import sys

import pytest

import bayesgarch as bg
from bayesgarch.batch import job
from bayesgarch.modelling import catalogue
from bayesgarch.support.interrupts import interruptible


class Interrupted:
    """Ctrl-C arrives while one of these is finalised."""

    def __del__(self):
        signal.raise_signal(signal.SIGINT)


@pytest.fixture(autouse=True)
def usual_handler():
    """A shell starts background jobs with Ctrl-C ignored."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


def interrupt_before(owner, name, monkeypatch):
    function = getattr(owner, name)

    def interrupted(*arguments, **options):
        Interrupted()
        return function(*arguments, **options)

    monkeypatch.setattr(owner, name, interrupted)


def test_it_is_raised_after_any_number_of_finalisers():
    class Quiet:
        def __del__(self):
            pass

    done, hook = [], sys.unraisablehook
    with pytest.raises(KeyboardInterrupt), interruptible():
        objects = [Quiet(), Quiet(), Interrupted(), Quiet(), Quiet()]
        del objects
        done.append("the next step")
    assert not done
    assert (sys.unraisablehook, sys.getprofile()) == (hook, None)


def test_other_errors_in_finalisers_are_reported_as_before(monkeypatch):
    class Broken:
        def __del__(self):
            raise ZeroDivisionError

    seen = []
    monkeypatch.setattr(sys, "unraisablehook", lambda each: seen.append(each.exc_type))
    with interruptible():
        Broken()
    assert seen == [ZeroDivisionError]


def test_it_stops_a_command(run, monkeypatch):
    interrupt_before(catalogue, "names", monkeypatch)
    assert run("models", status=130)[0] == ""


def test_it_stops_a_fit(r, monkeypatch):
    interrupt_before(bg.GARCH, "bound_to", monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        bg.GARCH().fit(r, method="mle")


def test_it_stops_a_batch(r, monkeypatch):
    interrupt_before(job, "fit_sample", monkeypatch)
    with pytest.warns(bg.FitWarning, match="interrupted"):
        batch = bg.fit_many("garch", {"a": r, "b": r}, method="mle", workers=1)
    assert list(batch.summary()["status"]) == ["not run"] * 2
