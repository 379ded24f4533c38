// How figures are gathered and printed.
export const ROUNDS = Number(process.env.ROUNDS ?? 5);

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const show = (value, unit) =>
  `${value.toLocaleString("en", { maximumSignificantDigits: 3 })} ${unit}`.trim();

/** The contenders take turns, so that a change in the machine's speed meets them all. */
export async function medians(...measures) {
  const rounds = [];
  for (let round = 0; round < ROUNDS; round++) {
    rounds.push([]);
    for (const measure of measures) rounds[round].push(await measure());
  }
  return measures.map((_, position) => median(rounds.map((values) => values[position])));
}

export function row(work, ours, theirs, figure, target, holds) {
  console.log(
    `| ${[work, ours, theirs, figure, target, holds === undefined ? "" : holds ? "yes" : "**no**"].join(" | ")} |`,
  );
}

export const faster = (work, ours, peer, theirs, least) =>
  row(
    work,
    show(ours, "/s"),
    `${peer} ${show(theirs, "/s")}`,
    `${show(ours / theirs, "")}×`,
    least ? `${least}× or more` : "",
    least && ours / theirs >= least,
  );
export const within = (work, ours, peer, theirs, unit, most) =>
  row(
    work,
    show(ours, unit),
    `${peer} ${show(theirs, unit)}`,
    `${show(ours / theirs, "")}×`,
    most ? `${most}× or less` : "",
    most && ours / theirs <= most,
  );
export const under = (work, ours, unit, limit) =>
  row(work, show(ours, unit), "", "", `under ${show(limit, unit)}`, ours < limit);
