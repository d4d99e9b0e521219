"""A headless Chromium that makes no request of its own."""

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]


def launch(playwright, program):
    return playwright.chromium.launch(executable_path=program, args=QUIET)
