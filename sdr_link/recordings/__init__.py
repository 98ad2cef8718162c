"""Samples to files on disk, and back. docs/recordings.md lists the formats."""

from sdr_link.recordings.folders import find_recordings
from sdr_link.recordings.opening import open_recording
from sdr_link.recordings.recognition import recording_files
from sdr_link.recordings.recording import Break, Metadata, Recording
from sdr_link.recordings.writing import write_recording

__all__ = ["Break", "Metadata", "Recording", "find_recordings", "open_recording", "recording_files", "write_recording"]
