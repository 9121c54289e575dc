from kupiec.engine.forest import Forest

class PosteriorForest(Forest):
    def __init__(self, draws: int, seed: int, *arguments: object) -> None: ...
