"""The event's own time, with its time of day, from tables laid out as agencies export them."""

import re

import pandas as pd
import pytest

import spatiohawkes as sh

TIMES = ["2021-03-14 04:15", "2021-04-25 00:50"]
DAYS = ["2021-03-14", "2021-04-25"]
# Each is a header and two rows, with | for a line's end.
WITH_CLOCK = {
    "fires": "acq_date,acq_time,frp|2021-03-14,0415,5.5|2021-04-25,0050,7",
    "fires, saved by a spreadsheet": "ACQ_DATE,ACQ_TIME|3/14/2021,415|4/25/2021,50",
    "mixed clocks": "AcqDate,AcqTime|2021-03-14,415|2021-04-25,00:50",
    "six digits": "obsdate,obstime|20210314,041500|20210425,005000",
    "dotted clocks": "Datum,Uhrzeit|14.03.2021,04.15|25.04.2021,00.50",
    "a dummy day": "Date,Time|2021-03-14,1899-12-30 04:15:00|2021-04-25,1899-12-30 00:50:00",
    "a span of clocks": "date,time|2021-03-14,04:15-05:00|2021-04-25,00:50/01:10",
    "two zones": "date_utc,time_local,time_utc|2021-03-14,06:15,04:15|2021-04-25,02:50,00:50",
    "morning and evening": "date,time|2021-03-14,4.15am|2021-04-25,12:50 A.M.",
    "Spanish": "fecha,hora|14/03/2021,4:15|25/04/2021,0:50",
    "reported and occurred": "Date Rptd,DATE OCC,TIME OCC|03/20/2021 12:00:00 AM,"
    "03/14/2021 12:00:00 AM,0415|04/29/2021 12:00:00 AM,04/25/2021 12:00:00 AM,0050",
    "from and to": "RPT_DT,CMPLNT_TO_DT,CMPLNT_TO_TM,CMPLNT_FR_DT,CMPLNT_FR_TM|"
    "03/20/2021,03/15/2021,09:00:00,03/14/2021,04:15:00|04/29/2021,,,04/25/2021,00:50:00",
    "checklists": "LAST EDITED DATE,OBSERVATION DATE,TIME OBSERVATIONS STARTED,DURATION MINUTES|"
    "2022-01-01 10:11:12.5,2021-03-14,04:15:00,120|2022-01-02 10:11:12,2021-04-25,00:50:00,30",
    "tracks": "timestamp,study-local-timestamp,deploy-on-date|"
    "2021-03-14 04:15:00.000,2021-03-14 06:15:00.000,2020-01-01|"
    "2021-04-25 00:50:00.000,2021-04-25 02:50:00.000,2020-01-01",
    "detections": "UID,PCLocalTime,UTC,UTCMilliseconds,PCTime|"
    "1,2021-03-14 05:15:00,2021-03-14 04:15:00,0,2022-01-01 10:00:01|"
    "2,2021-04-25 01:50:00,2021-04-25 00:50:00,0,2022-01-01 10:00:02",
    "origins": "modificationtime,origintime|2022-01-01T01:02:03,2021-03-14T04:15|"
    "2022-01-01T01:02:04,2021-04-25T00:50",
    "a date beside the same with its clock": "Incident Date,Incident Datetime,Report Datetime|"
    "2021/03/14,2021/03/14 04:15:00 AM,2021/03/14 09:00:00 AM|"
    "2021/04/25,2021/04/25 12:50:00 AM,2021/04/25 09:00:00 AM",
    "storms": "BEGIN_YEARMONTH,BEGIN_DAY,BEGIN_TIME,YEAR,MONTH_NAME,BEGIN_DATE_TIME,END_DATE_TIME|"
    "202103,14,415,2021,March,14-MAR-21 04:15:00,14-MAR-21 05:00:00|"
    "202104,25,50,2021,April,25-APR-21 00:50:00,25-APR-21 05:00:00",
    "parts": "Year,Mo,Dy,Hr,Mn,Sec|2021,3,14,4,14,60|2021,4,25,0,50,",
    "parts as patterns": "YYYY,MM,DD,hh,mm,ss|2021,03,14,04,15,0|2021,04,25,00,50,0",
    "with a subject": "REPORT_YEAR,REPORT_MONTH,REPORT_DAY,OCC_YEAR,OCC_MONTH,OCC_DAY,OCC_TIME|"
    "2021,May,1,2021,March,14,415|2021,May,2,2021,April,25,50",
    "the day of the year": "year,doy,time|2021,73,04:15|2021,115,00:50",
    "twelve digits": "date|202103140415|202104250050",
    "Unix seconds": "id,event_epoch|1,1615695300|2,1619311800",
    "Unix milliseconds": "time,updated|1615695300000,1715695300000|1619311800000,1715695300001",
    "Unix microseconds": "id,ts|1,1615695300000000|2,1619311800000000",
    "named zones": "time|2021-03-13 20:15 PST|2021-04-24 17:50 PDT",
}
DAYS_ALONE = {
    "conflicts": "event_date,year,timestamp|2021-03-14,2021,1650000000|2021-04-25,2021,1650000007",
    "a form": "Timestamp,Date of sighting|2021-05-01 10:11,2021-03-14|2021-05-01 11:00,2021-04-25",
    "cases": "date_confirmation,dateOfBirth,date_onset|"
    "2021-03-20,1980-01-01,2021-03-14|2021-04-30,1990-01-01,2021-04-25",
    "crimes": "Updated On,Date|2022-01-01 10:00,2021-03-14|2022-01-01 11:00,2021-04-25",
    "glued parts": "iyear,imonth,iday,dbupdated|2021,3,14,2022-01-01|2021,4,25,2022-01-01",
    "a duration": "date,duration|2021-03-14,01:30|2021-04-25,02:15",
}


def lines(text):
    return text.replace("|", "\n")


def naive(times):
    return (times.dt.tz_convert(None) if times.dt.tz else times).tolist()


@pytest.mark.parametrize("layout", [*WITH_CLOCK, *DAYS_ALONE])
def test_read_with_no_hint_and_no_warning(read_noting, layout):
    events, said = read_noting(lines((WITH_CLOCK | DAYS_ALONE)[layout]))
    assert naive(events.time) == list(pd.to_datetime(TIMES if layout in WITH_CLOCK else DAYS))
    assert not said


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("date,sunrise|2021-03-14,06:15|2021-04-25,05:50", DAYS, "'sunrise' was not taken"),
        ("date,end_time|2021-03-14,06:15|2021-04-25,05:50", DAYS, "'end_time' was not taken"),
        ("date,response_time|2021-03-14,415|2021-04-25,50", DAYS, "'response_time' was not taken"),
        ("date,hour|2021-03-14,70|2021-04-25,80", DAYS, "'hour' was not taken"),
        ("date,time|2021-03-14,dawn|2021-04-25,night", DAYS, "'time' was not taken"),
        ("date,trap_time|2021-03-14,04:15|2021-04-25,00:50", TIMES, "read from 'trap_time'"),
        ("id,created,updated|1,2021-03-14,2022-01-01|2,2021-04-25,2022-01-01", DAYS, "may not be"),
        ("date,onset_date|2021-05-01,2021-03-14|2021-05-02,2021-04-25", DAYS, "not 'date'"),
        ("time|1615695300|1619311800", TIMES, "seconds since 1970"),
        (
            "eventDate,eventTime|2021-03-14T00:00:00,|2021-04-25T00:00:00,00:50",
            [DAYS[0], TIMES[1]],
            "no time of day in row 2,",
        ),
        (
            "eventDate,eventTime|2021-03-14T04:15,04:15|2021-04-25,00:50|2021-04-26,dusk",
            [*TIMES, "2021-04-26"],
            "no time of day in row 4,",
        ),
        (
            "eventDate|2021-03-14T04:15Z|2021-04-25|2021-04-25T00:50",
            [TIMES[0], DAYS[1], TIMES[1]],
            "no zone were taken as UTC: rows 3, 4",
        ),
        (
            "observed_on_string,observed_on,time_observed_at,created_at|"
            "Saturday,2021-03-13,2021-03-14 04:15:00 UTC,2021-06-01 10:00:00 UTC|"
            "25 April,2021-04-25,,2021-06-01 10:00:00 UTC",
            [TIMES[0], DAYS[1]],
            "blank in row 3, so 'observed_on' was read",
        ),
    ],
)
def test_nothing_is_assumed_or_passed_over_in_silence(read_noting, text, expected, warning):
    events, said = read_noting(lines(text))
    assert naive(events.time) == [pd.Timestamp(own) for own in expected]
    assert re.search(warning, said)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("date_a,date_b", "2021-03-14,2021-03-20|2021-04-25,2021-04-29"),
        ("Timestamp,Visited", "2021-05-01 10:11,2021-03-14|2021-05-01 11:00,2021-04-25"),
        ("dispatch,arrival", "2021-03-14 04:15,2021-03-14 05:15|2021-04-25 00:50,2021-04-25 01:50"),
        ("set_time,haul_time,date", "04:15,05:00,2021-03-14|00:50,02:00,2021-04-25"),
    ],
)
def test_an_unclear_choice_names_the_candidates(read, header, rows):
    first, second, *_ = header.split(",")
    with pytest.raises(sh.InputError, match=f"own time: .*'{first}'.*'{second}'.*time="):
        read(lines(f"{header}|{rows}"))
    assert read(lines(f"{header}|{rows}"), time=second).time.notna().all()


def test_a_list_names_all_the_columns(read_noting):
    text = lines(WITH_CLOCK["fires"])
    assert naive(read_noting(text, time="acq_date")[0].time) == list(pd.to_datetime(TIMES))
    assert naive(read_noting(text, time=["acq_date"])[0].time) == list(pd.to_datetime(DAYS))
    events, _ = read_noting("a,b,c,d\n2021,3,14,4.25", time=list("abcd"))
    assert events.time[0] == pd.Timestamp(TIMES[0])


def test_a_map_servers_midnight_is_a_date(read):
    days = ["01/05 05", "02/05 05", "06/05 04", "07/05 04"]
    events = read("OCC_DATE,OCC_HOUR\n" + "\n".join(f"2021/{day}:00:00+00,23" for day in days))
    assert events.time.dt.strftime("%m/%d %H").tolist() == [day[:6] + "23" for day in days]


def test_milliseconds_in_a_column_of_their_own(read):
    events = read("UTC,UTCMilliseconds\n2021-03-14 04:15:00,250\n2021-03-14 04:15:01.5,500")
    assert events.time.dt.strftime("%S.%f").tolist() == ["00.250000", "01.500000"]


def test_milliseconds_before_1970(read):
    expected = [pd.Timestamp("1950-01-01 00:00Z"), pd.Timestamp("2020-09-13 12:26:40.123Z")]
    assert read("time\n-631152000000\n1600000000123").time.tolist() == expected


@pytest.mark.parametrize(
    "text",
    [
        "Month|2021-01|2021-12",
        "period|Jan 2021|December 2021",
        "date|01/2021|12/2021",
        "month|Jan-21|Dec-21",
        "month|202101|202112",
        "year,month|2021,1|2021,12",
    ],
)
def test_months(read_noting, text):
    events, said = read_noting(lines(text), incomplete="drop")
    assert events.time.tolist() == list(pd.to_datetime(["2021-01-01", "2021-12-01"]))
    assert events.time_end.tolist() == list(pd.to_datetime(["2021-02-01", "2022-01-01"]))
    assert "resolution='month'" in said


def test_spans_among_dates(read_noting):
    spans = {
        "2020-05-14T09:00/10:30": ("2020-05-14 09:00", "2020-05-14 10:30"),
        "2020-05-15/2020-05-18": ("2020-05-15", "2020-05-19"),
        "2020-05-15/18": ("2020-05-15", "2020-05-19"),
        "2020-06": ("2020-06-01", "2020-07-01"),
        "2020-05/06": ("2020-05-01", "2020-07-01"),
        "2019": ("2019-01-01", "2020-01-01"),
        "2020-W02": ("2020-01-06", "2020-01-13"),
        "1 May 2020 - 3 May 2020": ("2020-05-01", "2020-05-04"),
        "2020-06-21": ("2020-06-21", None),
    }
    text = "id,eventDate\n" + "\n".join(f"1,{span}" for span in spans)
    events, said = read_noting(text)
    for column, expected in zip(
        ("time", "time_end"), zip(*spans.values(), strict=True), strict=True
    ):
        assert events[column].tolist() == [pd.Timestamp(own) for own in expected]
    assert re.search('rows 3, 4, 5, 6, 7 and 2 more .*incomplete="drop"', said)
    events, said = read_noting(text, incomplete="drop")
    assert events.time.dt.day.tolist() == [14, 21]
    assert "Left out 7 rows" in said


def test_seconds_into_a_recording(read_noting):
    header = "Selection\tView\tBegin Time (s)\tEnd Time (s)\tDelta Time (s)\tPeak\n"
    rows = "1\tWaveform 1\t40001.5\t40002\t0.5\t\n1\tSpectrogram 1\t40001.5\t40002\t0.5\t90\n"
    events, said = read_noting(header + rows + "2\tWaveform 1\t40009\t40010\t1\t80\n")
    assert events[["time", "Peak"]].to_numpy().tolist() == [[40001.5, 90], [40009, 80]]
    assert re.search("other views.*row 3", said)


def test_a_label_track_with_frequencies(read_noting):
    text = "1.250000\t1.400000\tup\n\\\t900.000000\t2100.000000\n3.500000\t3.500000\t\n"
    events, said = read_noting(text)
    assert events.time.tolist() == [1.25, 3.5]
    assert (events.stream[0], events.high_frequency[0], said) == ("up", 2100, "")


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M:%S.%f", "%m/%d/%Y,%H:%M:%S.%f"])
def test_a_long_column_of_days_and_clocks(read, spelling):
    times = pd.date_range("2021-01-01", periods=600, freq="7654321ms")
    header = "date,time" if "," in spelling else "date"
    assert read("\n".join([header, *times.strftime(spelling)])).time.tolist() == list(times)
