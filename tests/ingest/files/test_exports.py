"""Exports in the forms that plant software writes. The values are made up."""
# ruff: noqa: E501

import pytest

from tests.ingest.files.test_tables import workbook
from tests.support.intake import brief, load, plant_with
from wearwatch.errors import InputError

T1, T2, T3 = (f"2026-03-{day} 08:00:00" for day in (14, 15, 16))
GOOD_THEN_BAD = [("GB1", T1, {"wear": 1.5}), ("GB1", T2, {"wear": "bad"})]

HISTORIANS = {
    "PI Web API": f"""Name,Timestamp,Value,UnitsAbbreviation,Good,Questionable,Substituted,Annotated
GB1.wear,{T1},1.5,mm,True,False,True,False
GB1.wear,{T2},7,mm,True,True,False,False""",
    "PI OLEDB": f"""tag,time,_index,value,svalue,status,questionable,substituted,annotated
GB1.wear,{T1},1,1.5,,0,0,0,0
GB1.wear,{T2},1,253,Pt Created,-253,0,0,0""",
    "PI status code": f"tag,time,value,status\nGB1.wear,{T1},1.5,0\nGB1.wear,{T2},253,253",
    "PI DataLink": ",GB1.wear\n14-Mar-26 08:00:00,1.5\n15-Mar-26 08:00:00,I/O Timeout",
    "PI Vision": f"Data Source,Time,Value\nGB1.wear,{T1},1.5\nGB1.wear,{T2},Bad Input",
    "PI DataLink, two tags": "Tag,GB1.rpm,,Tag,GB1.wear\nNumber of Values:,2,,Number of Values:,2\n"
    f"{T2},900,,{T1},1.5\n{T1},900,,{T2},I/O Timeout",
    "WinCC trend": "GB1.rpm Zeit;GB1.rpm Wert Y;GB1.wear Zeit;GB1.wear Wert Y\n"
    f"{T1};900;{T1};1,5\n;;{T2};-9999",
    "Graphtec": f"Number,Date&Time,ms,wear\nNO.,Time,ms,mm\n1,{T1},0,+ 1.5\n2,{T2},0,BURNOUT",
    "one tag": f"Tag: GB1.wear\nTimestamp,Value,IsGood\n{T1},1.5,1\n{T2},9,0",
    "Ignition table": """tagpath,intvalue,floatvalue,stringvalue,datevalue,dataintegrity,t_stamp
GB1/wear,NULL,1.5,NULL,NULL,192,1773475200000
GB1/wear,4,NULL,NULL,NULL,500,1773561600000""",
    "Ignition tall": f'"path","value","quality","timestamp"\nGB1/wear,1.5,Good,{T1}\n'
    f"GB1/wear,0,Bad_NotConnected,{T2}",
    "Ignition wide": f't_stamp,GB1/wear,GB1/wear.Quality\n{T1},1.5,Good\n{T2},0,"Error_Configuration"',
    "FactoryTalk narrow": """;Tagname,TTagIndex,TagType,TagDataTyp
GB1\\wear,    0,2, 1,
GB1\\rpm,    1,2, 1,
;Date,Time,Millitm,TagIndex,Value,Status,Marker,Internal
03/14/2026,08:00:00,0,    0,       1.50000000, ,B,        -1,
03/15/2026,08:00:00,0,    0,       1.50000000,E,E,         0,""",
    "FactoryTalk wide": """Date,Time,Millitm,Marker,GB1\\rpm,Sts_00,GB1\\wear,Sts_01
03/14/2026,08:00:00,0,B,900,S,1.5,
03/15/2026,08:00:00,0,,900,,0,U""",
    "FactoryTalk ODBC": f"DateAndTime,Millitm,TagName,Val,Status,Marker\n{T1},0,GB1\\wear,1.5,,B\n"
    f"{T2},0,GB1\\wear,1.5,S,",
    "WinCC panel": """"VarName";"TimeString";"VarValue";"Validity";"Time_ms"
"GB1.wear";"14.03.2026 08:00:00";1,5;1;46095333333,3
"$RT_DIS$";"14.03.2026 09:00:00";0;2;46095375000,0
"GB1.wear";"15.03.2026 08:00:00";0;0;46096333333,3
"$RT_COUNT$";5;;;;""",
    "Wonderware": f"DateTime,TagName,Value,vValue,Quality,QualityDetail,OPCQuality\n"
    f"{T1},GB1.wear,1.5,1.5,0,192,192\n{T2},GB1.wear,0,0,1,24,24",
    "Proficy": f"Tagname,TimeStamp,Value,Quality\nGB1.wear,{T1},1.5,100\nGB1.wear,{T2},0,0",
    "InfluxDB 2": """#group,false,false,true,true,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string
#default,_result,,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement,host
,,0,2026-01-01T00:00:00Z,2026-04-01T00:00:00Z,2026-03-14T08:00:00Z,1.5,wear,gears,GB1

#group,false,false,true,true,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,string,string,string,string
#default,_result,,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement,host
,,1,2026-01-01T00:00:00Z,2026-04-01T00:00:00Z,2026-03-15T08:00:00Z,Bad,wear,gears,GB1""",
    "InfluxDB 1": "name,time,host,wear\ngears,1773475200000000000,GB1,1.5\n"
    "gears,1773561600000000000,GB1,-9999",
    "HOBO": """"Plot Title: Liner"
"#","Date Time, GMT-07:00","Wear, mm (LGR S/N: 1, SEN S/N: 2)","Stopped (LGR S/N: 1)"
1,03/14/26 01:00:00 AM,1.5,
2,03/15/26 01:00:00 AM,-888.88,Logged""",
    "Campbell": f'''"TOA5","site","CR1000"
"TIMESTAMP","RECORD","wear"
"TS","RN","mm"
"","","Avg"
"{T1}",0,1.5
"{T2}",1,7999''',
    "date in parts": "Year,Month,Day,Hour,wear,wear_flag\n2026,3,14,8,1.5,OK\n2026,3,15,8,2,Invalid",
    "quality before": f"time,Q_wear,wear\n{T1},192,1.5\n{T2},0,2",
    "valid": f"asset,time,wear,Valid\nGB1,{T1},1.5,Y\nGB1,{T2},2,N",
    "sensor status": f"time,wear,Status\n{T1},1.5,OK\n{T2},0,Sensor fault",
    "report with a heading": f"Equipment:,GB1\nDate,Wear,Excluded\n{T1},1.5,\n{T2},2,x",
}


@pytest.mark.parametrize("name", HISTORIANS)
def test_historians_and_loggers(tmp_path, name):
    names = ["GB1.csv" if name in ("HOBO", "Campbell") or "GB1" not in HISTORIANS[name] else "a"]
    inputs = load(tmp_path, HISTORIANS[name], plant=plant_with(), names=names)
    assert brief(inputs) == GOOD_THEN_BAD
    assert inputs.report.omissions


def test_quality_codes_are_not_overruled_by_other_flags(tmp_path):
    text = f"ValueID;Timestamp;RealValue;Quality;Flags\n7;{T1};1,5;128;8392704\n7;{T2};0;20;8392705"
    with pytest.raises(InputError, match="--good-quality"):
        load(tmp_path, text)
    found = load(tmp_path, text, good_quality=["128"])
    assert brief(found) == [("GB1", T1, {"7": 1.5}), ("GB1", T2, {"7": "bad"})]


@pytest.mark.parametrize(
    "header",
    [
        "Asset,Reading Date,Meter,Reading",
        "ASSETNUM,MEASUREDATE,METERNAME,MEASUREMENTVALUE",
        "Equipment,Date,Characteristic,Meas/TotCountrRdg   _",
        "Anlage,Entnahmedatum,Parameter,Gehalt",
    ],
)
def test_meters_that_share_a_column_are_kept_apart(tmp_path, header):
    found = load(tmp_path, f"{header}\nP1,{T1},VIB,2.4\nP1,{T2},TEMP,141")
    assert brief(found) == [("P1", T1, {"VIB": 2.4}), ("P1", T2, {"TEMP": 141})]


def test_an_unknown_column_that_may_name_the_meters_is_pointed_out(tmp_path):
    found = load(tmp_path, f"Asset,Date,Gauge,Reading\nP1,{T1},VIB,2.4\nP1,{T2},TEMP,141")
    assert "--column signal=Gauge" in found.report.warnings[0]


def test_the_numbers_of_a_notification_are_not_signals(tmp_path):
    text = "Notification;Equipment;Malfunct.start;Breakdown;Breakdown dur.\n"
    text += f"1;P1;{T1};X;26,00\n2;P1;{T2};;0,00\n3;P1;{T3};X;4,50"
    assert brief(load(tmp_path, text)) == [("P1", T1, "failure"), ("P1", T3, "failure")]


def test_milliseconds_have_a_column_of_their_own(tmp_path):
    (reading,) = load(tmp_path, f"DateAndTime,Millitm,wear\n{T1},711,1\n")
    assert (reading.time.microsecond, reading.values) == (711_000, {"wear": 1})


@pytest.mark.parametrize(
    "text",
    [
        "Time (UTC+2),wear\n2026-03-14 10:00,1",
        "timestamp_utc,wear\n2026-03-14 08:00,1",
        "TimeUTC,wear\n2026-03-14 08:00,1",
        "Date-Time (EDT),wear\n2026-03-14 04:00,1",
        "Date,Time [Asia/Kolkata],wear\n2026-03-14,13:30,1",
        "Time,wear\nCET,mm\n2026-03-14 09:00,1",
        "Time zone: Europe/Berlin\nTime,wear\n2026-03-14 09:00,1",
        "Time,Time zone,wear\n2026-03-14 03:00,-05:00,1",
        "Time,wear\n2026-03-14 08:00 (UTC),1",
        "Time,wear\n2026-03-14 17:00,1",
    ],
)
def test_the_zone_that_a_table_states_beats_the_option(tmp_path, text):
    inputs = load(tmp_path, text, time_zone="Asia/Tokyo")
    assert (brief(inputs), inputs.report.remarks()) == ([("GB1", T1, {"wear": 1})], [])


def test_a_zone_with_several_meanings_is_pointed_out(tmp_path):
    text = "Time (CST),wear\n2026-01-14 02:00,1"
    assert "--time-zone" in load(tmp_path, text).report.warnings[0]
    assert brief(load(tmp_path, text, time_zone="America/Chicago"))[0][1] == "2026-01-14 08:00:00"


@pytest.mark.parametrize(
    "files",
    [
        ["asset,age,wear_mm\nGB1,1,0.254 mm\nGB1,2,508 µm"],
        ["asset,age,Wear (mils)\nGB1,1,10", "asset,age,Wear [um]\nGB1,2,508"],
        ["asset,age,wear_in\nGB1,1,0.01\nGB1,2,0.02"],
        ["asset,age,wear\n,h,inch\nGB1,1,0.01\nGB1,2,0.02"],
        ["asset,age,wear,wear unit\nGB1,1,0.254,mm\nGB1,2,0.0508,cm"],
        ["asset,age,Parameter,Value,Unit\nGB1,1,Wear,10,mil\nGB1,2,Wear,0.508,mm"],
        ["Age (min);GB1.Wear (µm)\n60;254\n120;508,0"],
        ["asset,age,wear_mm\nGB1,1 h,254 um\nGB1,120 min,0.508"],
    ],
)
def test_values_are_converted_to_the_unit_in_the_signals_name(tmp_path, files):
    inputs = load(tmp_path, *files, plant=plant_with({"signals": ["wear_mm"]}))
    assert brief(inputs) == [("GB1", 1, {"wear_mm": 0.254}), ("GB1", 2, {"wear_mm": 0.508})]
    assert "were converted from" in " ".join(inputs.report.warnings)


def test_mixed_units_become_the_commonest(tmp_path):
    inputs = load(tmp_path, "age,t\n1,212 °F\n2,20 °C\n3,21°C\n")
    assert [reading.values["t"] for reading in inputs] == [100, 20, 21]


def test_peak_and_rms_levels_are_not_converted_to_each_other(tmp_path):
    assert brief(load(tmp_path, "age,v_mm_s\n1,1 ips RMS\n")) == [("GB1", 1, {"v_mm_s": 25.4})]
    with pytest.raises(InputError, match="different things"):
        load(tmp_path, "age,v\n1,1 ips pk\n2,2 mm/s RMS\n")


def test_units_of_different_things_are_not_merged(tmp_path):
    text = "age,Parameter,Value,Unit\n1,vib,2,mm/s\n2,vib,0.3,g\n"
    with pytest.raises(InputError, match="mm/s"):
        load(tmp_path, text)
    found = load(tmp_path, text, columns={"signal": ["Parameter", "Unit"]})
    assert [reading.values for reading in found] == [{"vib/mm/s": 2}, {"vib/g": 0.3}]


def test_ages_in_different_units_meet_in_one(tmp_path):
    files = "asset,Operating hours,x\nA,30,1\n", "asset,Age (days),event\nA,1,failure\n"
    inputs = load(tmp_path, *files)
    assert ([item.age for item in inputs], inputs.time_unit) == ([24, 30], "hours")
    assert [item.age for item in load(tmp_path, *files, time_unit="days")] == [1, 1.25]


LABORATORIES = [
    f"Unit ID,Sample Date,Fe\nGB1,{T1},<0.5\nGB1,{T2},12\nGB1,{T3},>500",
    f"Unit ID;Sample Date;Fe\nGB1;{T1};< 0,5 ppm\nGB1;{T2};12 ppm\nGB1;{T3};≥500 ppm",
    f"Equipment,Received,Sampled,Fe,Fe qualifier\nGB1,2026-04-01,{T1},0.5,<\n"
    f"GB1,2026-04-01,{T2},12,\nGB1,2026-04-01,{T3},500,>",
    f"Equipment,Date,Analyte,Result,Qualifier,MDL,Units\nGB1,{T1},Fe,,U,0.5,mg/kg\n"
    f"GB1,{T2},Fe,12,J,0.5,ppm\nGB1,{T3},Fe,>500,,0.5,ppm",
    f"Equipment,Date,Test,Result,Detection limit\nGB1,{T1},Fe,ND,0.5\nGB1,{T2},Fe,12,0.5\n"
    f"GB1,{T3},Fe,>500,0.5",
    f"Equipment,Date,Element,Op,Value\nGB1,{T1},Fe,<,0.5\nGB1,{T2},Fe,=,12\nGB1,{T3},Fe,>,500",
    f"Oil report\nEquipment,GB1\nSample date,{T1},{T2},{T3}\nFe,<0.5,12,>500",
]


@pytest.mark.parametrize("text", LABORATORIES)
def test_detection_limits_become_bounds(tmp_path, text):
    inputs = load(tmp_path, text, names=["report.csv"])
    assert brief(inputs) == [("GB1", t, {"Fe": v}) for t, v in ((T1, 0.5), (T2, 12), (T3, 500))]
    assert [(r.below, r.above) for r in inputs] == [(("Fe",), ()), ((), ()), ((), ("Fe",))]


def test_a_negative_scale_turns_a_bound_round(tmp_path):
    plant = plant_with(tags=[{"pattern": "wall", "signal": "wear", "scale": -1, "offset": 10}])
    (reading,) = load(tmp_path, "age,wall\n1,<2\n", plant=plant)
    assert (reading.values, reading.above) == ({"wear": 8}, ("wear",))


def test_not_detected_with_no_limit_is_reported(tmp_path):
    inputs = load(tmp_path, "age,Fe\n1,ND\n2,<LOD\n3,4\n")
    assert brief(inputs) == [("GB1", 3, {"Fe": 4})]
    assert "below a detection limit" in inputs.report.remarks()[0]


SURVEYS = [
    "Equipment,CML,Nominal,01-Jan-2019,01-Jan-2022\nGB1,1,9.5,9.4,9.1\nGB1,2,9.5,,9.3",
    "Survey\n\nEquipment,TML,Tmin,2019,2022\nGB1,1,6,9.4,9.1\nGB1,2,6,,9.3",
    "Vessel,Point,Wear 2019-01-01 (mm),Wear 2022-01-01 (mm)\nGB1,1,9.4,9.1\nGB1,2,,9.3",
    "Equipment,CML,Date,Wear\nGB1,1,2019-01-01,9.4\nGB1,1,2022-01-01,9.1\nGB1,2,2022-01-01,9.3",
    "Equipment,Point,Date,Reading\nGB1,1,2019-01-01,9.4\nGB1,1,2022-01-01,9.1\nGB1,2,2022-01-01,9.3",
    """<table><tr><th>Asset<th>CML<th>2019-01-01<th>2022-01-01
<tr><td rowspan=2>GB1<td>1<td>9.4<td>9.1<tr><td>2<td>&nbsp;<td>9.3</table>""",
]


@pytest.mark.parametrize("text", SURVEYS)
def test_thickness_surveys(tmp_path, text):
    inputs = load(tmp_path, text, plant=plant_with(), names=["wear.csv"])
    assert [(r.asset_id, r.component, r.time.year, r.values) for r in inputs] == [
        ("GB1", "1", 2019, {"wear": 9.4}),
        ("GB1", "1", 2022, {"wear": 9.1}),
        ("GB1", "2", 2022, {"wear": 9.3}),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "CML,2019-06-15,2022-06-15\n01A,9.1,8.7\nTotal,9.1,8.7",
        "CML,2019-06-15,2022-06-15\n,mm,mm\n01A,9.1,8.7",
        "2022-06-15,2019-06-15,CML\n8.7,9.1,01A",
    ],
)
def test_a_survey_with_totals_or_units_or_its_dates_first(tmp_path, text):
    found = load(tmp_path, text, names=["wall.csv"])
    assert [(r.asset_id, r.time.year, r.values) for r in found] == [
        ("01A", 2019, {"wall": 9.1}),
        ("01A", 2022, {"wall": 8.7}),
    ]


def test_a_column_for_each_age(tmp_path):
    inputs = load(tmp_path, "Unit,0,250\nGB1,0,0.47\nGB2,0,0.71\n", plant=plant_with())
    assert brief(inputs)[2:] == [("GB2", 0, {"wear": 0}), ("GB2", 250, {"wear": 0.71})]


def test_a_survey_with_spreadsheet_dates_and_its_own_word_for_the_location(tmp_path):
    inputs = load(tmp_path, "Stelle,42536,43631\nBogen,9.4,9.1\n", names=["wall.csv"])
    assert brief(inputs)[0] == ("Bogen", "2016-06-15 00:00:00", {"wall": 9.4})


def test_a_route_with_points_and_directions(tmp_path):
    rows = [("DE", "H"), ("DE", "V"), ("NDE", "H")]
    text = "Machine,Location,Direction,Date,Overall\n" + "".join(
        f"P1,{point},{axis},2026-03-14 08:0{n},{n}\n" for n, (point, axis) in enumerate(rows)
    )
    assert [reading.component for reading in load(tmp_path, text)] == ["DE/H", "DE/V", "NDE/H"]


def test_ids_left_blank_below_the_first_row(tmp_path):
    inputs = load(tmp_path, "asset,age,x\nA,1,1\n,2,2\nB,1,3\n,2,4\n")
    assert [(item.asset_id, item.values["x"]) for item in inputs] == list(
        zip("AABB", (1, 2, 3, 4), strict=True)
    )
    assert "the asset above" in inputs.report.warnings[0]


def test_sheets_that_are_left_out_are_named(tmp_path):
    sheets = ("Data", [["age", "x"], [1, 2]]), ("Notes", [["checked"]]), ("Empty", [])
    (remark,) = load(tmp_path, workbook(*sheets)).report.remarks()
    assert remark.endswith("left out: 'Notes'")


CODES = {
    "PM02": "replacement",
    "PM01": "repair",
    "CM": "failure",
    "INSP": "ignore",
    "OK": "no_fault_found",
}
ORDERS = {
    "Maximo": f"""WONUM,DESCRIPTION,ASSETNUM,LOCATION,SITEID,WORKTYPE,STATUS,STATUSDATE,ACTSTART,ACTFINISH,ACTLABHRS
1001,Ring,GB1,BR430,BEDFORD,PM02,CLOSE,2026-04-01,2026-03-13,{T1},2.5
1002,Seized,GB1,BR431,BEDFORD,CM,COMP,2026-04-01,2026-03-13,{T2},8
1003,Ring,GB1,BR430,BEDFORD,PM02,CAN,2026-04-01,,{T3},0
1004,Ring,GB1,BR430,BEDFORD,PM02,INPRG,2026-04-01,2026-03-20,,1
1005,Look,GB1,BR430,BEDFORD,INSP,COMP,2026-04-01,2026-03-13,{T3},1""",
    "SAP orders": """Order;Order Type;Equipment;Functional Loc.;Created on;Created at;Actual finish;Actual finish time;System status;Breakdown
4001;PM02;GB1;A-1;01.03.2026;11:11:11;14.03.2026;08:00:00;TECO CNF  PRC;
4002;PM01;GB1;A-1;01.03.2026;11:11:11;15.03.2026;08:00:00;REL  CNF  NMAT;X
4003;PM02;GB1;A-1;01.03.2026;11:11:11;16.03.2026;08:00:00;TECO DLFL;
4004;PM02;GB1;A-1;01.03.2026;11:11:11;00.00.0000;00:00:00;CRTD MANC;""",
    "SAP mostly open": "AUFNR\tAUART\tEQUNR\tERDAT\tGLTRI\n"
    "1\tPM02\tGB1\t01.03.2026\t14.03.2026 08:00\n2\tCM\tGB1\t01.03.2026\t15.03.2026 08:00\n"
    + "3\tPM02\tGB1\t01.03.2026\t00.00.0000\n"
    * 5,
    "plain list": f"""Machine,Date,What,Cost,Cancelled
GB1,{T1},Replaced,4000,No
GB1,{T2},Failed,30000,No
GB1,{T3},Replaced,0,Yes""",
    "status in words": f"""Asset,Due date,Date completed,Task type,WO Status
GB1,2026-01-01,{T1},PM02,Completed
GB1,2026-01-01,{T2},CM,Closed
GB1,2026-01-01,{T3},PM02,Not completed""",
    "a date of completion": f"Asset,Date,Type,Work done on\nGB1,2026-01-01,PM02,{T1}\n"
    f"GB1,2026-01-01,CM,{T2}\nGB1,2026-01-01,PM02,",
    "failed mark": f"Asset,Date,Action,Failed\nGB1,{T1},replacement,0\nGB1,{T2},replacement,1",
}


@pytest.mark.parametrize("name", ORDERS)
@pytest.mark.parametrize(
    "given", [{"plant": plant_with(event_names=CODES)}, {"event_names": CODES}]
)
def test_only_work_that_was_done_counts(tmp_path, name, given):
    inputs = load(tmp_path, ORDERS[name], names=["orders.csv"], **given)
    assert brief(inputs) == [("GB1", T1, "replacement"), ("GB1", T2, "failure")]
    assert inputs.report.omissions or name == "failed mark"


def test_codes_that_are_not_known_are_all_named(tmp_path):
    with pytest.raises(InputError, match="'CM', 'INSP', 'PM02' is not known; --event CODE=EVENT"):
        load(tmp_path, ORDERS["Maximo"])


def test_no_fault_found(tmp_path):
    text = f"Asset,Date,Event\nGB1,{T1},NFF\nGB1,{T2},OK\nGB1,{T3},No fault found"
    assert {record.event for record in load(tmp_path, text, event_names=CODES)} == {
        "no_fault_found"
    }


@pytest.mark.parametrize("plant", [None, plant_with()])
@pytest.mark.parametrize(
    "text",
    [
        f"datetime,machineID,failure\n{T1},GB1,seal",
        f"Equipment,Failure date\nGB1,{T1}",
        f"Equipment,Date,Downtime (h),Cause\nGB1,{T1},3.5,wear",
        f"Notification,Equipment,Created on,Malfunct. start,Description\n1,GB1,{T3},{T1},Leak",
    ],
)
def test_a_log_of_failures_needs_a_flag(tmp_path, text, plant):
    with pytest.raises(InputError, match="--event failure"):
        load(tmp_path, text, plant=plant)
    found = load(tmp_path, f"age,wear,time\n1,2,{T2}", text, plant=plant, default_event="failure")
    assert brief(found) == [("GB1", T1, "failure"), ("GB1", T2, {"wear": 2})]


def test_a_failure_mark_among_readings(tmp_path):
    inputs = load(tmp_path, "age,x,Machine failure\n1,1,0\n2,2,0\n3,3,1\n")
    assert [what for *_, what in brief(inputs)] == [{"x": 1}, {"x": 2}, {"x": 3}, "failure"]


def test_inspections_in_a_log_of_both_kinds_are_readings(tmp_path):
    inputs = load(tmp_path, "age,event,x\n1,Inspection,1\n2,Inspection,2\n3,Failure,\n")
    assert [what for *_, what in brief(inputs)] == [{"x": 1}, {"x": 2}, "failure"]


@pytest.mark.parametrize(
    ("read", "ordered"),
    [("P-101", "p101"), ("P-101", "P 101"), ("10004", "000000000000010004"), ("17", "17.0")],
)
@pytest.mark.parametrize("has_plant", [False, True])
def test_ids_that_almost_match_those_of_the_readings(tmp_path, read, ordered, has_plant):
    files = f"asset,age,event\n{ordered},2,failure\n", f"asset,age,wear\n{read},1,1\n"
    inputs = load(tmp_path, *files, plant=plant_with({"assets": [read]}) if has_plant else None)
    assert brief(inputs) == [(read, 1, {"wear": 1}), (read, 2, "failure")]
    assert f"{ordered} as {read}" in inputs.report.warnings[0]


def test_other_near_misses_are_kept_apart_and_named(tmp_path):
    readings = "asset,age,x\nP11,1,1\nQ-1,1,1\nq1,2,1\n"
    inputs = load(tmp_path, readings, "asset,age,event\nP1-1,2,failure\n")
    assert {item.asset_id for item in inputs} == {"P11", "P1-1", "Q-1", "q1"}
    alike, unread = inputs.report.warnings
    assert "'Q-1 and q1'" in alike
    assert "no readings: 'P1-1'" in unread
