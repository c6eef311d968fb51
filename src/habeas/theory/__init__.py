"""The paper in its general form."""
