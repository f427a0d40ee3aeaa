import cre_bayes as cb
from cre_bayes.cli import main
from tests.helpers import fit

FIT = ["--outcome", "y", "--treatment", "z", "--learner", "t", "--max-depth", "2", "--seed", "0"]


def test_fit_prints_what_the_library_does_and_writes_its_files(study, tmp_path, capsys):
    study.data.to_csv(tmp_path / "study.csv", sep=";", decimal=",", index=False)
    outputs = {"--save": "r.cre", "--report": "r.html", "--export": "r.csv"}
    flags = [str(each) for flag, name in outputs.items() for each in (flag, tmp_path / name)]
    assert main(["fit", str(tmp_path / "study.csv"), *FIT, *flags]) == 0
    assert (
        capsys.readouterr().out.strip() == str(fit(study.data)) == str(cb.load(tmp_path / "r.cre"))
    )
    assert all((tmp_path / name).stat().st_size for name in outputs.values())


def test_the_search_and_named_subgroups_have_flags(study, tmp_path, capsys):
    study.data.to_csv(path := tmp_path / "study.csv", index=False)
    assert main(["fit", str(path), *FIT, "--search", "all", "--subgroups", "x3 = 1"]) == 0
    expected = fit(study.data, settings={"search": "all"}, subgroups=["x3 = 1"])
    assert capsys.readouterr().out.strip() == str(expected)


def test_mistakes_get_one_line_before_any_work(study, tmp_path, capsys, no_sampling):
    study.data.to_csv(path := tmp_path / "study.csv", index=False)
    for extra, message in (
        (["--cluster", "school"], "no column 'school'"),
        (["--cluster", "target=school"], "no column 'target=school'"),
        (["--treated", "maybe"], "for example --treated '1'"),
        (["--export", str(path)], "overwritten"),
        (["--report", str(tmp_path / "nowhere" / "r.html")], "folder that exists"),
    ):
        assert main(["fit", str(path), *FIT, *extra]) == 2
        assert message in capsys.readouterr().err


def test_the_demo_analyses_the_401k_study(capsys):
    assert main(["demo", "--learner", "t"]) == 0
    printed = capsys.readouterr().out
    ate = next(line for line in printed.splitlines() if line.startswith("ATE"))
    assert 5 < float(ate.split()[1]) < 11
    assert "all searched" in " ".join(printed.split())
    assert "inc > " in printed
