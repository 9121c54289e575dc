from kupiec.engine.forest import Forest

class BestForest(Forest):
    def __init__(self, k: int, *arguments: object) -> None: ...
