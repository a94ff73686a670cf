"""Reports on runs and studies: figures, fits and tables in one page."""
