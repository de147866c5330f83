"""The known column headers for each role, in lower case with only letters and digits."""

from wearwatch.ingest.parsing import aliases


def words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# For a work order, the time that counts is when the work was finished.
FINISH_TIMES = words(
    """actualfinish actfinish actualfinishdate actualend actualenddate gltri getri completed
    completedat completedon completeddate datecompleted completiondate finishdate finished
    closeddate dateclosed closedon closedate istende erledigtam"""
)
FAILURE_TIMES = words(
    """failuredate failuretime faildate failedon failedat dateoffailure datefailed malfunctionstart
    malfunctstart malfstart ausvn storungsbeginn"""
)
# Headers for when work was planned or requested, or when a row was written.
OTHER_TIMES = words(
    """actualstart actstart referencedate statusdate basicfinishdate basicfindate basicfinish gltrp
    schedfinish scheduledfinish targcompdate targetfinish duedate basicstartdate basstartdate gstrp
    schedstart scheduledstart targstartdate targetstart planneddate notificationdate notifdate qmdat
    reportdate reporteddate reported datereported received datereceived receiveddate createdon
    created createdat createddate datecreated enteredon erdat changedate changedon modified updated
    updatedat start stop"""
)

_SURE = {
    "asset": """assetnum assetcode equipid equipno equipmentcode machinenumber tplnr functionalloc
        functloc floc kks""",
    "time": """timestring tstamp sampledate datesampled sampled samplingdate measurementdate
        surveydate measuredon""",
    "age": """smu smr meterreading runhrs operatinghrs machinehours unithours equipmenthours
        unithrs runtimehours laufstunden""",
    "signal": "varname valuename field analyte variablename metername",
    "value": """varvalue floatvalue realvalue doublevalue numericvalue measuredvalue intvalue
        measurementvalue meastotcountrrdg""",
    "component": "component comp komponente bauteil subassembly",
    "unit": """uom unitofmeasure unitsabbreviation engunits engineeringunits units einheit
        charactstcunit""",
    "limit": "detectionlimit lod mdl dl reportinglimit rl loq pql nachweisgrenze bg",
    "failed": "failed failure isfailure isfailed breakdown machinefailure msaus ausfall",
    "censored": "censored iscensored rightcensored suspended suspension survived",
    "status": """status systemstatus orderstatus wostatus workorderstatus userstatus state sttxt
        systemstatusline stage phase progress kanbanstate estado statut stato""",
    "count": "quantity qty count freq frequency n number numberinstate weight weights anzahl",
    "entry": "entry entrytime entryage start tstart starttime lefttruncation",
    **{role: " ".join(names) for role, names in aliases.RECORD_DETAILS.items()},
    "entered_by": "enteredby",
    "ignore": "",
}
_LIKELY = {
    "asset": "host case",
    "signal": """tagindex attribute characteristic element test property path datasource valueid
        meter""",
    "value": "measreading avg average mean ergebnis resultat resultado",
    "event": "auart wotype jobtype job activitytype maintactivitytype auftragsart",
    "unit": "unit",
}
SURE = {
    role: (*aliases.SURE_NAMES.get(role, ()), *words(_SURE.get(role, "")))
    for role in (*aliases.SURE_NAMES, *_SURE)
}
LIKELY = {
    role: (*aliases.LIKELY_NAMES.get(role, ()), *words(_LIKELY.get(role, "")))
    for role in (*aliases.LIKELY_NAMES, *_LIKELY)
}
LIKELY["asset"] = ("host", *LIKELY["asset"])
VALUES = SURE["value"] + LIKELY["value"]
"""Generic headers for a value column, which do not say what was measured."""
ROLE_OF = {name: role for role in aliases.SURE_NAMES for name in SURE[role]}
ROLE_OF |= dict.fromkeys((*FINISH_TIMES, *FAILURE_TIMES), "time")

# Ignition (a SCADA system) exports one column per data type, and fills one in each row.
TYPED_VALUES = words("floatvalue realvalue doublevalue intvalue boolvalue")
MEASURING_POINTS = words(
    """point measuringpoint measurementpoint measpoint pointid pointno cml cmlid cmlno tml tmlid
    tmlno samplepoint samplingpoint compartment messpunkt messstelle lagerstelle"""
)
# A column with one of these headers is the measuring point only if it varies within one asset.
POSITIONS = words(
    "location position pos bearing side end direction axis orientation sensor probe channel lager"
)
MACHINES = words(
    """turbine wtg pump motor compressor engine vehicle truck fan gearbox generator transformer
    bearing tool spindle robot train wagon aircraft well vessel tank pipe conveyor crusher mill
    boiler chiller inverter battery valve filter"""
)
ID_WORDS = words("id no nr num number name tag code")
ROW_NUMBERS = words(
    """record recordno row rowid index id no nr tagid unnamed0 table internal scan seq sequence
    sampleno samplenumber sampleid labno labnumber number measdocument"""
)
ORDER_NUMBERS = words(
    """order orderno ordernumber orderid workorder workorderno workordernumber workorderid wo wonum
    wonumber aufnr notification qmnum"""
)
# Columns of a work order. They are never signals.
ORDER_DETAILS = ORDER_NUMBERS + words(
    """cost costs totalcost actualcost downtime downtimehours laborhours labourhours priority
    failurecode failuremode problemcode cause"""
)
# Headers of remarks about a measurement, such as who took it. They do not identify an asset.
ANNOTATIONS = words(
    """note notes comment comments remark remarks description text operator inspector technician
    user by enteredby replicate rep repeat trial serial serialno serialnumber life run batch
    result condition severity rating verdict assessment alarm"""
)

FAMILIAR = {name for names in aliases.LIKELY_NAMES.values() for name in names}
FAMILIAR |= {*MEASURING_POINTS, *MACHINES, "location"}
