"""Results as files, and back."""

from gridopf._files.loading import load_result
from gridopf._files.saving import save_result

__all__ = ["load_result", "save_result"]
