export interface ScalingRules {
  minBlocks: number;
  maxBlocks: number;
  parallelism: number;
  maxIdle: number;
}

export interface BlockLoad {
  /** How long it has had no task; nothing while it has one. */
  idleMs: number | undefined;
  /** It has been given back, and still counts against the limit until it is gone. */
  isLeaving: boolean;
}

export function wantedBlocks(
  activeTasks: number,
  slotsPerBlock: number,
  { minBlocks, maxBlocks, parallelism }: ScalingRules,
): number {
  const byLoad = Math.max(Math.ceil((activeTasks * parallelism) / slotsPerBlock), Math.sign(activeTasks));
  return Math.min(Math.max(byLoad, minBlocks), maxBlocks);
}

/** How many blocks to ask for, and which to give back, to come to the wanted number. */
export function planScaling<Block extends BlockLoad>(
  blocks: Block[],
  wanted: number,
  { maxBlocks, maxIdle }: ScalingRules,
): { add: number; release: Block[] } {
  const staying = blocks.filter(({ isLeaving }) => !isLeaving);
  const idle = staying
    .filter(({ idleMs }) => idleMs !== undefined && idleMs >= maxIdle)
    .sort((a, b) => b.idleMs! - a.idleMs!);
  return {
    add: Math.max(0, Math.min(wanted - staying.length, maxBlocks - blocks.length)),
    release: idle.slice(0, Math.max(0, staying.length - wanted)),
  };
}
