import signal

import pytest

import hpcrel
from hpcrel.job import attempt
from tests.support import standard


def test_a_signal_while_the_run_is_saved_still_stops_the_script(tmp_path, monkeypatch):
    publish = attempt.publish

    def signalled(*arguments, **options):
        signal.raise_signal(signal.SIGTERM)
        publish(*arguments, **options)

    monkeypatch.setattr(attempt, "publish", signalled)
    with pytest.raises(SystemExit, match="75"):
        hpcrel.run(standard("a"), "1 - a", "monte-carlo", out=tmp_path)
    assert hpcrel.load(tmp_path).status == "converged"
