"""What every layer needs: arrays, errors, units, files and workers."""
