import pytest

from xsonde import XsondeError
from xsonde.sonde import spellings, vocabulary

SPELLINGS = {
    "sonde_type": {
        "ENSCI": ["2Z0272", "1Z32943", "2z29177", "DMT,Z24501", "DMT-Z", "Z41366u", "En-Sci"],
        "SPC": ["6A", "ECC6A", "5A10256", "SPC 6A", "Science Pump"],
        "ECC": ["Ecc"],
        "": ["na", "UNKNOWN", "12345"],
    },
    "solution": {
        "1.0% full buffer": ["1% Full Buffer (10 g/L KI, 0.5 g/L X)", "1.0% buffered", "10 g/l"],
        "0.5% half buffer": ["0.5%, half buffered", "0,5 %", "SST0.5", "0.5%KIHalfBuffer", "5"],
        "1.0% tenth buffer": ["1% 1/10th Buffer (10 g/L KI)", "SST0.1", "1%-0.1B"],
        "2.0% unbuffered": ["2% no buffer", "2.0% Unbuffered"],
        "": ["1% half buffer", "1.5%", "1% unbuffered", "2% buffered", "buffered"],
    },
    "pump_table": {
        "Komhyr 1995": ["Komhyr et al, 1995", "Komhyr, 1994", "STOIC 1989"],
        "Komhyr 1986": ["Komhyr (1986)"],
        "Johnson 2002": ["NOAA Average (Johnson et al. 2002)"],
        "": ["Original 1996", "NOAA/ESRL measured"],
    },
    "background_method": {
        "constant": ["Constant_ib2", "const_ib2"],
        "pressure dependent": ["Ibg2 - Pressure dependent", "altitude dependent"],
    },
    "thermistor_position": {
        "inside pump": ["pump", "PUMP", "Pump Hole", "case V"],
        "box": ["inside styrofoam box"],
        "": ["inlet tube"],
    },
}


@pytest.mark.parametrize(
    ("variable", "text", "value"),
    [
        (variable, text, value)
        for variable, values in SPELLINGS.items()
        for value, texts in values.items()
        for text in texts
    ],
)
def test_spellings(variable, text, value):
    assert getattr(spellings, variable)(text) == value


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        ("sonde_type", vocabulary.SondeType),
        ("solution", vocabulary.Solution),
        ("background_method", vocabulary.BackgroundMethod),
        ("thermistor_position", vocabulary.ThermistorPosition),
        ("pump_table", vocabulary.PumpTableName),
    ],
)
def test_each_value_spells_itself(variable, values):
    assert [spellings.vocabulary_value(variable, value) for value in values] == list(values)


def test_unknown_text_lists_the_choices():
    with pytest.raises(XsondeError, match=r"must be one of 'ENSCI', 'SPC'.*not 'Acme'"):
        spellings.vocabulary_value("sonde_type", "Acme")
