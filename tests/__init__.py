"""Tests. They replace the wire, never our own classes."""
