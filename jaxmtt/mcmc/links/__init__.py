"""The link sampler's layers: its layout, its candidates, the algebra of joins, and its moves."""
