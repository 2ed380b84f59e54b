"""The events, their selection, and the checks that come before any sampling."""
