"""Headless Chromium, kept off the network."""

import os
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1280,900",
)


@contextmanager
def chromium(profile):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (browser and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (*_FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * as_root):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def complaints(browser):
    """What the console has shown since the last call: errors, and breaches of the policy."""
    return [entry["message"] for entry in browser.get_log("browser")]


def texts(browser, selector):
    """In one step, since the page may refresh itself between two."""
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent.trim())"
    return browser.execute_script(script, selector)


def fill_in(browser, **fields):
    for name, text in fields.items():
        browser.find_element("id", name).clear()
        browser.find_element("id", name).send_keys(text)


def click(browser, selector, place=0):
    """Click a link or a form's button, and wait for the next page."""
    script = "window.left = true; document.querySelectorAll(arguments[0])[arguments[1]].click()"
    browser.execute_script(script, selector, place)
    loaded = "return !window.left && document.readyState == 'complete'"
    WebDriverWait(browser, 60, 0.02).until(lambda _: browser.execute_script(loaded))
