"""Every language has the keys and placeholders of English, in the integration and in the card."""

import json
import re

import pytest

from tests.rig import INTEGRATION

TRANSLATIONS = INTEGRATION / "translations"
CARD = INTEGRATION / "frontend" / "card"
LANGUAGES = sorted(path.stem for path in TRANSLATIONS.glob("*.json"))


def flat(words, path=""):
    if isinstance(words, str):
        return {path: words}
    return {k: v for key, each in words.items() for k, v in flat(each, f"{path}/{key}").items()}


def of_integration(language):
    return flat(json.loads((TRANSLATIONS / f"{language}.json").read_text()))


def of_card(language):
    text = (CARD / "words" / f"{language}.js").read_text().partition("export default")[2]
    # It is JSON, but for a last comma and the quotes around text that has quotes in it.
    text = re.sub(
        r"(:\s+)'(.*)',$", lambda m: f"{m[1]}{json.dumps(m[2])},", text, flags=re.MULTILINE
    )
    return flat(json.loads(re.sub(r",\s*};\s*$", "}", text)))


def placeholders(words):
    return {key: set(re.findall(r"{.*?}", text)) for key, text in words.items()}


def test_the_card_has_the_languages_of_the_integration():
    assert {"de", "en", "uk"} <= set(LANGUAGES)
    assert sorted(path.stem for path in (CARD / "words").glob("*.js")) == LANGUAGES
    assert re.findall(r"words/([\w-]+)\.js", (CARD / "strings.js").read_text()) == LANGUAGES


@pytest.mark.parametrize("read", [of_integration, of_card])
@pytest.mark.parametrize("language", [each for each in LANGUAGES if each != "en"])
def test_keys_and_placeholders_are_equal(read, language):
    words, english = read(language), read("en")
    assert placeholders(words) == placeholders(english)
    assert all(text.strip() for text in words.values())
    assert [key for key, text in words.items() if len(text) > 30 and text == english[key]] == []


@pytest.mark.parametrize("language", LANGUAGES)
def test_no_two_entities_of_a_platform_share_a_name(language):
    names = [
        (key.split("/")[2], text)
        for key, text in of_integration(language).items()
        if re.fullmatch(r"/entity/\w+/\w+/name", key)
    ]
    assert len(set(names)) == len(names) > 150
