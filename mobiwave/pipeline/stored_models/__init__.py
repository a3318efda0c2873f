"""From tables of parameters back to models. All the models of a batch are handled at once."""

from mobiwave.pipeline.stored_models.models import Form, Stack, StoredModels, form_of
from mobiwave.pipeline.stored_models.poles import read_poles

__all__ = ["Form", "Stack", "StoredModels", "form_of", "read_poles"]
