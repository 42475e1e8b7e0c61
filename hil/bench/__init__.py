"""The bench file: schema, reader, presets and feasibility checks."""
