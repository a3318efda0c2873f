"""From tables of parameters back to models. All the models of a batch are handled at once."""

from mobiwave.pipeline.stored_models.models import Form, Stack, StoredModels, form_of
from mobiwave.pipeline.stored_models.order import StackRows, in_table_order
from mobiwave.pipeline.stored_models.poles import read_poles

__all__ = ["Form", "Stack", "StackRows", "StoredModels", "form_of", "in_table_order", "read_poles"]
