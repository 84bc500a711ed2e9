"""The pages, in real Chromium."""

import json

from selenium.webdriver.common.by import By

from tests.support.browser import chromium, emulate
from tests.support.kafka import Record
from tests.support.waiting import wait_until
from tests.support.workspace import entry, uniform

MARKUP = '<img src="x" onerror="document.title=1"><script>document.title=2</script>'


def text_of(browser, selector):
    """In one step, since the page replaces its content as it refreshes."""
    return browser.execute_script("return [...document.querySelectorAll(arguments[0])].map(e => e.innerText)", selector)


def assert_fits_in_light_and_dark(browser):
    for width in (360, 1280):
        backgrounds = set()
        for scheme in ("light", "dark"):
            emulate(browser, width, scheme)
            assert browser.execute_script("return document.documentElement.scrollWidth") <= width
            backgrounds.add(browser.execute_script("return getComputedStyle(document.body).backgroundColor"))
        assert len(backgrounds) == 2


def test_the_pages_with_one_sampler_and_with_200(kafka, workspace, start_daemon):
    topic = kafka.create_topic()
    values = (json.dumps({MARKUP: MARKUP, "n": n, "long": "x" * 500}).encode() for n in range(120))
    kafka.produce(topic, [Record(value, MARKUP.encode(), [(MARKUP, MARKUP.encode())]) for value in values])
    samplers, http = {"all": uniform(60, per="key")}, {"serve_samples": True, "token": "open-sesame"}
    daemon = start_daemon(workspace.configure(entry(topic, samplers), http=http))
    workspace.wait_for_seen(daemon, topic, 120)

    with chromium() as browser:
        browser.get(f"http://anyone:open-sesame@{daemon.address}/")
        wait_until(lambda: text_of(browser, ".badge") == ["All is well"], "a healthy page")
        assert "Every set of 60 records is equally likely" in text_of(browser, "tbody tr")[0]
        assert_fits_in_light_and_dark(browser)

        browser.execute_script("document.querySelector('a.name').click()")
        wait_until(lambda: len(text_of(browser, "article")) == 50, "the first page of records")
        assert any("onerror" in heading for heading in text_of(browser, "h3"))
        assert json.loads(text_of(browser, "article > .data")[0])[MARKUP] == MARKUP
        assert not browser.find_elements(By.CSS_SELECTOR, "img, script")
        assert browser.title.endswith("reservoird")
        assert_fits_in_light_and_dark(browser)
        browser.find_element(By.LINK_TEXT, "Next").click()
        wait_until(lambda: len(text_of(browser, "article")) == 10, "the second page of records")
        assert [line for line in browser.get_log("browser") if line["level"] == "SEVERE"] == []
        browser.execute_script(
            "document.body.append(Object.assign(document.createElement('script'), {text: 'document.title = 3'}))"
        )
        assert browser.title != "3", "the policy lets an inline script run"

        browser.get(f"http://{daemon.address}/")
        many = {f"s{n:03}": uniform(5) for n in range(198)} | {"typo": uniform(5, where={"value.m": 1})}
        daemon.reload(workspace.configure, entry(topic, samplers | many, every="1h"), http=http)
        wait_until(lambda: text_of(browser, ".badge") == ["1 warning"], "the page to refresh itself")
        names = text_of(browser, ".name")
        assert (len(names), names[0]) == (200, "typo")
        assert_fits_in_light_and_dark(browser)

        daemon.kill()
        wait_until(browser.find_element(By.ID, "stale").is_displayed, "the page to notice")
