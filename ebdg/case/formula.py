from ebdg.state.formulas import Scope

__all__ = ["Scope"]
