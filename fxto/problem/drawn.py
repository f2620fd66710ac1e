"""Whether a material's tensors are draws from a population."""

from fxto.problem.materials import ChoppedFiber, Library, Material, Orthotropic, Scan, TwoPhase


def is_drawn(material: Material) -> bool:
    """Whether another seed or another sample of the material would give other tensors."""
    match material:
        case Library():
            return material.sample
        case Orthotropic():
            return material.scatter is not None and any(dict(material.scatter).values())
        case ChoppedFiber():
            ranges = [material.volume_fraction, material.aspect_ratio]
            ranges += [*dict(material.fiber).values(), *dict(material.matrix).values()]
            if material.orientation == "aligned" and not material.orientation_tensor:
                ranges += [material.in_plane_angle, material.out_of_plane_angle]
            return any(low < high for low, high in ranges)
        case TwoPhase() | Scan():  # a whole image is taken for the material's unit cell
            return not material.images or material.window is not None
    return False
