import pytest

import hpcrel
from tests.support import standard


@pytest.mark.parametrize("summary_is_lost", [False, True])
def test_a_folder_of_repeats_is_not_given_to_another_job(tmp_path, summary_is_lost):
    def run(**options):
        return hpcrel.run(standard("u"), "2 - u", "line-sampling", out=tmp_path, **options)

    first = run(repeats=2)
    if summary_is_lost:
        (tmp_path / "run.h5").unlink()
    with pytest.raises(hpcrel.InvalidInput, match="another job"):
        run()
    assert run(repeats=2).calls_reused == first.calls
