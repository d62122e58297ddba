"""The ways in which a recipe now gives other windows than it did in an earlier release."""

from enum import StrEnum


class Correction(StrEnum):
    """Each reads as the reason why a cohort has changed."""

    BREAKS = "a pause, lost samples or a boundary now ends a piece, and no window spans two"
    RATE = "the rate that time stamps imply is no longer thrown off by jitter or gaps"
    OWN_RATE = "a faster channel that is not used no longer sets the rate"
    OFFSET = "in a file of epochs, windows now count from the event at time 0"
    EPOCH_EVENT = "an epoch is now chosen and labelled by its event at time 0"
    EVENTS = (
        "class 0 now counts as an event, and boundaries, bad stretches and resting levels do not"
    )
    EVENT_TIMES = "a file of events is now placed by the recording's own clock"
    MARKER = "events are now read from the column or channel that the recipe names"
    NESTED = "where annotations overlap, the innermost now gives the label"
    CHANNELS = "markers, counters, clocks and other channels that are not EEG are now left out"
    NAMES = "the channel names of a FieldTrip struct are now read"
    AXES = "the trials' axis of an array is now told by the number of its labels or channels"
    BIDS = "a BIDS recording's events now come from the events.tsv that applies to it, or none"
    PARTS = "the later parts of a split FIF file are no longer read a second time"
    TWICE = "an event that is both an annotation and a trigger now gives one trial, not two"
    OWN_ROWS = "a row of a table now applies only to the recording or subject that it names"
    LABEL_TIMES = "labels are now placed by their table's times, epoch numbers or trial numbers"
    START_TIME = "an EDF file of annotations is now placed by the start time in its header"
    BACKGROUND = "an event on one channel now outranks the background on the others"
    SENSORS = "channels whose unit, transducer or name says that they are not EEG are now left out"
    MISSING = "the samples that a GDF file marks as missing are now gaps"
    LOST = "lost packets no longer lower the rate that time stamps imply"
    LAYOUT = "a table with a row per trial or per electrode is no longer read as a row per sample"
    SITES = "a subject id that occurs at two sites now stands for two people"
