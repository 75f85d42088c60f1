from tests.support.browser import chromium, open_tab  # noqa: F401
