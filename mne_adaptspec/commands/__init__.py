"""Internal: the ``mne-adaptspec`` command."""
