/** With `THOROUGH=1`, the tests of endurance run at their full sizes, and every way of installing is tried. */
export const IS_THOROUGH = Boolean(process.env.THOROUGH);

export const sized = (usual, full) => (IS_THOROUGH ? full : usual);
