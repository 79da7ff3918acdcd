"""What the driver hands to the workers. A batch is one cell per vector lane; the lane is every array's last axis."""

from libc.stdint cimport int32_t, int64_t


cdef enum FluxKind:
    AUTO, RUSANOV, HLL, HLLC, ROE, PROVEN

cdef enum BoundaryKind:
    WALL, STATE, FARFIELD, OUTFLOW, PRESSURE_OUTFLOW, INFLOW

cdef enum Task:
    ADVANCE   # one Runge-Kutta stage, then as LIMIT
    LIMIT     # limit the state and write its traces
    TRACE     # write the state's traces
    MEASURE   # find the wave speeds and change nothing
    RESIDUAL  # write dU/dt as the target
    FLUXES    # write the fluxes through the faces as the new traces


cdef struct Operator:
    # A sparse matrix, by pairs of rows: first those that share their columns, then those whose columns alternate.
    # For each, `pattern` has the count of columns, the columns and the two rows, all as offsets in bytes.
    int shared_pairs, separate_pairs
    const int32_t* pattern
    const double* weights


cdef struct Group:
    # Batches of one kind. The nodes of the basis are the first of the volume points.
    int nodes, volume_points, face_points, sides, modes
    bint curved
    Operator to_volume               # nodes -> the other volume points
    Operator to_faces                # nodes -> face points, or enough of them to fix the others
    Operator along_faces             # those -> the others
    Operator fold                    # adds fluxes that `divergence` leaves out to those that it takes
    Operator divergence              # volume fluxes, then face fluxes -> nodes
    Operator projection              # volume points -> nodes
    Operator to_modes, from_modes    # nodes <-> the orthonormal modes of degree under p, of which the first is 1
    const double* mode_damping       # by mode, and last for all the rest
    const double* volume_weights
    const double* face_weights
    const int32_t* side_points
    const double* side_stiffness
    int64_t first_batch, state_offset, trace_offset, point_offset
    # A straight cell has one point's worth of the next three, and all straight cells share their mean weights.
    const double* metrics            # [batch][volume point][reference axis][axis]
    const double* inverse_jacobians  # [batch][volume point]
    const double* normals            # [batch][face point or side][axis], as long as the face Jacobian
    const double* mean_weights       # [batch][node]
    const double* inverse_volumes    # [batch]
    const double* tightness          # [batch]: what turns the sides' weighted wave speeds into a stiffness
    const double* hoop               # [batch][volume point]: 1 / r per curved direction; NULL without symmetry
    const int64_t* neighbours        # [batch][side]: where the other side's traces start
    const int32_t* twists            # [batch][side]: where its order of points starts in `point_orders`
    const int32_t* point_orders      # offsets within a side's traces


cdef struct Boundary:
    # Batches of boundary faces with one condition and one count of points.
    BoundaryKind kind
    int points
    int64_t batches, trace_offset
    const int64_t* insides           # [batch]: where the inner traces start
    const int64_t* means             # [batch]: where the inner cell's mean starts
    const double* normals            # [batch][point][axis], of unit length
    const double* given              # [instant][batch][point]: density, velocity and pressure, if it takes values
    int instants


cdef struct Cells:
    # One number per cell, but for `mean`.
    double* mean
    double* pace                     # multiplies the time step
    double* bound                    # the lowest p / rho^gamma allowed
    double* thinnest                 # the lowest mean density around the cell; 0 for the paper's scheme
    double* slack                    # the share of the bound that smooth hypersonic flow may miss
    double* damping                  # its rate
    double* dip                      # the lowest such value of a mean that fell under its bound; -1 if unphysical
    double* epsilon
    double* peak_epsilon             # the greatest epsilon or relative damping: the mark for refinement
    double* stiffness                # estimate of the largest eigenvalue of the residual's Jacobian
    double* speed                    # greatest |u| + c on either side of the faces; set by the PROVEN flux
    double* lowest_density
    double* lowest_pressure
    double* lowest_entropy
    double* change                   # mean square change of density over the step


cdef struct Blend:
    # A Runge-Kutta stage: U + start (U(start) - U) + saved (U(saved) - U) + rate dU/dt.
    # `euler` is the length of the forward Euler step within it.
    double start, saved, rate, euler


cdef struct Forcing:
    const double* values             # [batch][volume point][component], or one point's worth; NULL if absent
    bint varies


cdef struct Sweep:
    Task task
    FluxKind flux
    double gamma
    double speed_factor              # on the wave speed of the PROVEN flux
    bint limits, damps, holds_damping, relaxes, saves, surveys
    Blend update, save
    Forcing gravity, source
    const double* start
    const double* current
    double* saved
    double* target
    const double* traces
    const double* outer_traces       # where the other side of each face is read
    double* new_traces
    Cells cells


cdef struct Worker:
    # The entry points of one build, for one instruction set and dimension.
    int lanes
    bint (*sweep_batch)(const Sweep*, const Group*, int64_t, double*) noexcept nogil
    void (*pass_over)(const Sweep*, const Group*, int64_t) noexcept nogil
    void (*fill_ghosts)(const Boundary*, int64_t, int, const Sweep*, const double*, double*) noexcept nogil
