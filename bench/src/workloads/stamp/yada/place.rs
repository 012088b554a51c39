//! Where one triangle of the shared mesh is kept.

use std::array::from_fn;

use txsched::{Engine, TVar, Tx, TxResult};

use super::geometry::{OUTSIDE, Point, Slot, Triangle};
use crate::workloads::stamp::words::Structures;

pub(super) enum Place<E: Engine> {
    Whole(TVar<Option<Triangle>, E>),
    Fields(Box<Fields<E>>),
}

pub(super) struct Fields<E: Engine> {
    corners: [TVar<Point, E>; 3],
    neighbours: [TVar<Slot, E>; 3],
    /// `None` while there is no triangle.
    segments: TVar<Option<[bool; 3]>, E>,
}

impl<E: Engine> Place<E> {
    pub fn new(structures: Structures, triangle: Option<Triangle>) -> Self {
        match structures {
            Structures::Library => Self::Whole(TVar::with_engine(triangle)),
            Structures::Words => Self::Fields(Box::new(Fields {
                corners: from_fn(|at| TVar::with_engine(triangle.map_or(Point::default(), |it| it.corners[at]))),
                neighbours: from_fn(|at| TVar::with_engine(triangle.map_or(OUTSIDE, |it| it.neighbours[at]))),
                segments: TVar::with_engine(triangle.map(|it| it.segments)),
            })),
        }
    }

    #[inline]
    pub fn read(&self, tx: &mut Tx<'_, E>) -> TxResult<Option<Triangle>> {
        let fields = match self {
            Self::Whole(variable) => return variable.read(tx),
            Self::Fields(fields) => fields,
        };
        let Some(segments) = fields.segments.read(tx)? else { return Ok(None) };
        let mut triangle = Triangle { corners: Default::default(), neighbours: [OUTSIDE; 3], segments };
        for at in 0..3 {
            triangle.corners[at] = fields.corners[at].read(tx)?;
            triangle.neighbours[at] = fields.neighbours[at].read(tx)?;
        }
        Ok(Some(triangle))
    }

    #[inline]
    pub fn write(&self, tx: &mut Tx<'_, E>, triangle: Triangle) -> TxResult<()> {
        let fields = match self {
            Self::Whole(variable) => return variable.write(tx, Some(triangle)),
            Self::Fields(fields) => fields,
        };
        fields.segments.write(tx, Some(triangle.segments))?;
        (0..3).try_for_each(|at| {
            fields.corners[at].write(tx, triangle.corners[at])?;
            fields.neighbours[at].write(tx, triangle.neighbours[at])
        })
    }

    /// The triangle, once the threads are done.
    pub fn load(&self) -> Option<Triangle> {
        match self {
            Self::Whole(variable) => variable.load(),
            Self::Fields(fields) => Some(Triangle {
                segments: fields.segments.load()?,
                corners: fields.corners.each_ref().map(TVar::load),
                neighbours: fields.neighbours.each_ref().map(TVar::load),
            }),
        }
    }
}
