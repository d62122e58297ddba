"""A study is finished, and has succeeded, only if its learning curve has too."""

import shutil

from sweep.commands.pipeline import _has_failures
from sweep.commands.status import show_status
from tests.sweep.design.cohorts import design
from tests.sweep.report.folders import Folder


def test_a_failed_fold_of_a_learning_curve_counts(tmp_path, capsys):
    folder, made = Folder(tmp_path, subjects=2).add("mean"), design(models=["mean"])
    for failed, state in [((), "is finished"), (("s1",), "is unfinished")]:
        folder.add("mean+n1", train_subjects=1, fail=failed)
        del folder.info["settings"]["models"]["mean+n1"]
        folder.save()
        for model in tmp_path.glob("folds/*/model"):  # These have no weights.
            shutil.rmtree(model)
        show_status(folder.study, running=False)
        assert state in " ".join(capsys.readouterr().out.split())
        assert _has_failures("run", made, folder.study) == bool(failed)
