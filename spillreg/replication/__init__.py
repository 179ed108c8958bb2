"""The paper's tables, recomputed through the public interface and set beside the printed ones."""
