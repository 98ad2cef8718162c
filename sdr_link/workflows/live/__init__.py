"""Showing a job on the live page while it runs. docs/live.md describes the page."""
