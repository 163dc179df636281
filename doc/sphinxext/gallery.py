"""Collect a tutorial's figures, and refuse one that shows simulated data without saying so."""

import matplotlib.pyplot as plt
import mne
from matplotlib.text import Text
from sphinx_gallery.scrapers import matplotlib_scraper

from mne_adaptspec.viz._figure import is_simulated


def scrape_figures(block, block_vars, gallery_conf):
    """Scrape as sphinx-gallery does, once the labels are checked."""
    values = block_vars["example_globals"].values()
    recordings = [value for value in values if isinstance(value, mne.io.BaseRaw | mne.BaseEpochs)]
    if any(is_simulated(recording.info) for recording in recordings):
        for number in plt.get_fignums():
            if not any("Simulated" in text.get_text() for text in plt.figure(number).findobj(Text)):
                raise ValueError(f'A figure of this block lacks "Simulated data":\n{block.content}')
    return matplotlib_scraper(block, block_vars, gallery_conf)
