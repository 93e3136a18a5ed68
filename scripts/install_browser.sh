#!/bin/sh
# The report's tests need Chromium. Take the system's where possible, and Playwright's own otherwise.
set -eu
if command -v chromium || command -v chromium-browser || command -v google-chrome; then
    exit 0
elif [ "$(id -u)" = 0 ] && command -v apt-get; then
    apt-get update -qq && apt-get install -y -qq chromium
else
    .venv/bin/playwright install chromium
fi
