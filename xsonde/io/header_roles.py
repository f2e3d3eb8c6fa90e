"""What a header field tells, by its free-text name."""

import re
from functools import lru_cache

from xsonde.io.text import name_key

# Patterns match from the start of a name's key. The first that matches gives the field's role.
_ROLES = {
    "launch_date": r"launchdate|dateoflaunch",
    "launch_time": r"launchtime|timeoflaunch",
    "station": r"station(name)?$",
    "latitude": r"(station)?latitude",
    "longitude": r"(station|east)?longitude",
    "elevation": r"(station)?elevation|station(height|altitude)|(height|altitude)ofstation",
    "version": r"shadozversion",
    "reprocessed": r"reprocessed",
    "missing": r"missing",
    "levels": r"numberoflevels",
    "burst_pressure": r"burstpressure|highestlevel",
    "reported_integrated_column": r"integrated(o3|ozone)",
    "residual": r"residualozone|sondesageclimatology",
    "reference_total_column": r"(total|column)ozone.*col2b",
    "daily_reference": r"(total|column)ozone.*(col2|dobson|brewer)",
    "reported_total_column": r"(total|column)ozonefromsonde",
    "unapplied_factor": r"correctionfactorcol.*notappliedtodata",
    "signed_factor": r"correctionfactorcol|normali[sz]ationfactor",
    "radiosonde_type": r"radiosonde(type|sn)?$",
    "instrument": r"(ozone)?sondeinstrument",
    "serial_number": r"serialnumberof(ecc|ozone)|ozonesondeserial",
    "type_and_solution": r"sondetypekisolution",
    "sonde": r"ozone(sonde|sensor)type",
    "concentration": r"concentrationofcathode|kisolutionconcentration",
    "buffer": r"bufferamount",
    "solution": r"(ki)?solution(type)?$",
    "volume_corrected": r"cathodesol\w*volumecorrection",
    "cathode_volume": r"cathodesol\w*volume|amountofcathode|solution(amount|volume)",
    "calibrator_flow_time": r"sensorairflowratecalibrator",
    "flow_correction": r"flowratecorrection",
    "flow_time": r"(inverse)?pumpflowrate|sensorairflowrate",
    "flow_factor": r"humiditycorrectionfactor",
    "laboratory_temperature": r"temperature(inlaboratory|duringflowrate)",
    "laboratory_humidity": r"relativehumidity(inlaboratory|duringflowrate)",
    "laboratory_pressure": r"(air)?pressure(inlaboratory|duringflowrate)",
    "background_pressure": r"backgroundsurfacepressure",
    "background_subtracted": r"backgroundsubtracted",
    "background_method": r"background(currentcorrection|subtraction)",
    "background_current_0": r"\w*background\w*(ib0|beforecellisexposed|priortoexposure)",
    "background_current_1": r"\w*background\w*(ib1|afterexposure)",
    "background_current_2": r"\w*background\w*(ib2|endofthepreflight|priortolaunch)",
    "background_current": r"(applied)?backgroundcurrent|ozonebackgroundused",
    "pump_temperature_corrected": r"pumptemperaturecorrection",
    "pump_node": r"inverseofpumpefficiencyat\d",
    "pump_table": r"appliedpump|pumpcorrectiontable",
    "thermistor_position": r"placeof(box|internal|pump)temperature",
    "pressure_corrected": r"geompressoffsetcorrection",
    "transfer_function": r"(commenton)?transferfunction",
    "response_time": r"(ozonesonde|sensor)?responsetime",
}
_ROLE = re.compile("|".join(f"(?P<{role}>{pattern})" for role, pattern in _ROLES.items()))
_LOCAL_TIME = re.compile(r"local|\bls?t\b|(utc?|gmt) ?[-+] ?0?[1-9]", re.IGNORECASE)


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """What the field of this name tells, or None."""
    found = _ROLE.match(name_key(name)[:200])
    role = found.lastgroup if found else None
    is_launch = role in ("launch_date", "launch_time")
    return "local_launch" if is_launch and _LOCAL_TIME.search(name) else role
