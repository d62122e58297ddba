"""Simulated files in the layouts of the big collections, each read by its draft."""

import gzip

import pytest

from data.draft import draft
from data.errors import InputError
from tests.data.helpers import annotate, by_start, counts, drafted, record, with_recipe

SHHS = ["SaO2", "H.R.", "EEG(sec)", "ECG", "EMG", "EOG(L)", "EEG", "THOR RES", "ABDO RES"]
SHHS += ["POSITION", "LIGHT", "NEW AIR", "OX stat"]
SCORED = [
    ("", "Recording Start Time", 0, 240),
    ("Respiratory|Respiratory", "Hypopnea|Hypopnea", 100, 20),
    ("Stages|Stages", "Wake|0", 0, 90),
    ("Stages|Stages", "Stage 2 sleep|2", 90, 90),
    ("Stages|Stages", "REM sleep|5", 180, 60),
]
NSRR = "<PSGAnnotation><ScoredEvents>{}</ScoredEvents></PSGAnnotation>".format(
    "".join(
        f"<ScoredEvent><EventType>{kind}</EventType><EventConcept>{name}</EventConcept>"
        f"<Start>{start}</Start><Duration>{length}</Duration></ScoredEvent>"
        for kind, name, start, length in SCORED
    )
)
PROFUSION = (
    "<CMPStudyConfig><EpochLength>30</EpochLength><ScoredEvents><ScoredEvent><Name>Hypopnea</Name>"
    "<Start>100</Start><Duration>20</Duration></ScoredEvent></ScoredEvents><SleepStages>"
    + "".join(f"<SleepStage>{stage}</SleepStage>" for stage in "00022255")
    + "</SleepStages></CMPStudyConfig>"
)


def nsrr(folder, **kinds):
    for subject in ("200002", "200003"):
        record(folder, f"edfs/shhs1-{subject}", 240, SHHS)
        for kind, text in kinds.items():
            (place := folder / f"annotations-events-{kind}").mkdir(exist_ok=True)
            head = '<?xml version="1.0" encoding="UTF-8"?>\n'
            (place / f"shhs1-{subject}-{kind}.xml").write_text(head + text)


@pytest.mark.parametrize(
    "kinds", [{"nsrr": NSRR}, {"nsrr": NSRR, "profusion": PROFUSION}, {"profusion": PROFUSION}]
)
def test_nsrr(tmp_path, kinds):
    nsrr(tmp_path, **kinds)
    cohort = drafted(tmp_path)
    stages = {"Wake": 3, "Stage 2 sleep": 3, "REM sleep": 2}
    assert counts(cohort) == {"200002": stages, "200003": stages}
    assert cohort.channels == ("EEG(sec)", "EEG")


def test_nsrrs_other_events_count_when_the_recipe_names_them(tmp_path):
    nsrr(tmp_path, nsrr=NSRR)
    keys = {"files": "*2.edf", "read": {"events": "**/{stem}-nsrr.xml"}, "windows": {"length": 10}}
    apneas = with_recipe(tmp_path, labels={"classes": ["Hypopnea"], "otherwise": "no"}, **keys)
    assert (counts(apneas), apneas.channels) == (
        {"1": {"no": 22, "Hypopnea": 2}},
        ("EEG(sec)", "EEG"),
    )
    coded = with_recipe(tmp_path, labels={"classes": {"W": "Wake|0", "R": 5}}, **keys)
    assert counts(coded) == {"1": {"W": 9, "R": 6}}
    for text, message in (("<a><b/></a>", "neither NSRR's"), ("<!DOCTYPE a []><a/>", "DOCTYPE")):
        nsrr(tmp_path, nsrr=text)
        with pytest.raises(InputError, match=message):
            with_recipe(tmp_path, **keys)


def paragraph(file, *seizures):
    lines = [f"File Name: {file}.edf", "File Start Time: 11:42:54", "File End Time: 24:43:54"]
    lines.append(f"Number of Seizures in File: {len(seizures)}")
    for at, (start, end) in enumerate(seizures, 1):
        name = f"Seizure {at}" if len(seizures) > 1 else "Seizure"
        lines += [f"{name} Start Time: {start} seconds", f"{name} End Time:  {end} seconds"]
    return "\n".join(lines) + "\n\n"


def test_chb_mit(tmp_path):
    names = ["FP1-F7", "T8-P8"]
    record(tmp_path, "chb01/chb01_01 chb01/chb01_02 chb17/chb17a_03 chb17/chb17b_63", 60, names)
    head = "Data Sampling Rate: 10 Hz\n*****\n\nChannel 1: FP1-F7\n\n"
    one = head + paragraph("chb01_01") + paragraph("chb01_02", (20, 40))
    (tmp_path / "chb01/chb01-summary.txt").write_text(one)
    (tmp_path / "chb17/chb17-summary.txt").write_text(
        head + paragraph("chb17b_63", (2, 4), (10, 14))
    )
    right = {"chb01": {"other": 50, "seizure": 10}, "chb17": {"other": 57, "seizure": 3}}
    assert counts(drafted(tmp_path)) == right
    (tmp_path / "chb01/chb01-summary.txt").write_text(one.replace("File: 1", "File: 2"))
    assert "has 2 seizures, but gives the start and end of 1" in draft(tmp_path)


@pytest.mark.parametrize(
    ("kinds", "name"),
    [("csv csv_bi", "seiz"), ("tse tse_bi", "seiz"), ("tse", "fnsz"), ("csv", "fnsz")],
)
def test_tuh(tmp_path, kinds, name):
    for at, subject in enumerate(("aaaaaaac", "aaaaaaag", "aaaaaaar"), 1):
        file = f"train/{subject}/s00{at}_2002/0{at % 2 + 1}_tcp_ar/{subject}_s00{at}_t000"
        record(tmp_path, file, 60, ["EEG FP1-REF", "EEG EKG1-REF"])
        for kind in kinds.split():
            rows = [(0, 20, "bckg"), (20, 40, "seiz" if "bi" in kind else "fnsz"), (40, 60, "bckg")]
            head, line = "version = tse_v1.0.0\n\n", "{:.4f} {:.4f} {} 1.0000\n"
            if "csv" in kind:
                head = "# version = csv_v1.0.0\n#\nchannel,start_time,stop_time,label,confidence\n"
                line = "TERM,{:.4f},{:.4f},{},1.0000\n"
            (tmp_path / f"{file}.{kind}").write_text(head + "".join(line.format(*r) for r in rows))
    assert [*counts(drafted(tmp_path)).values()] == [{"bckg": 20, name: 10}] * 3


def test_sleep_edf(tmp_path):
    stages = [(0, "Sleep stage W", 60), (60, "Sleep stage 2", 60), (120, "Sleep stage ?", 900)]
    for night, scorer in zip(("4001", "4002", "4011", "4012"), "CCHC", strict=True):
        record(tmp_path, f"SC{night}E0-PSG", 120, ["EEG Fpz-Cz", "Resp oro-nasal"])
        annotate(tmp_path / f"SC{night}E{scorer}-Hypnogram.edf", stages)
    each = {"Sleep stage W": 4, "Sleep stage 2": 4}
    assert counts(drafted(tmp_path)) == {"SC400": each, "SC401": each}


@pytest.mark.parametrize(
    ("recording", "file"),
    [
        ("edf/{}", "labels/{}.txt"),
        ("signals/{}/night1", "hypnograms/{}/night1.csv"),
        ("psg/{}", "manual/{}.csv"),
        ("{}", "Annotations/{}_scored.csv.gz"),
    ],
)
def test_labels_in_a_parallel_folder(tmp_path, recording, file):
    stages = b"W\nN2\nR\n"
    for subject in ("s01", "s02"):
        record(tmp_path, recording.format(subject), 90)
        (path := tmp_path / file.format(subject)).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.compress(stages) if file.endswith(".gz") else stages)
    cohort = drafted(tmp_path)
    assert (by_start(cohort), [*counts(cohort)]) == ({0: "W", 30: "N2", 60: "R"}, ["s01", "s02"])
