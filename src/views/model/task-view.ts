import { shortenCall } from "../call-text";
import type { TaskView } from "./run-view";
import { latestOf, nodeIdOf, type TaskInfo, waitReasonOf } from "./task-info";

const [MOST_FOREIGN, MOST_FILES] = [30, 6];

export const round = (value: number | undefined): number | undefined => value && Math.round(value * 10) / 10;

export const shortArgsOf = ({ args, fullArgs }: TaskInfo): string | undefined =>
  args ?? (fullArgs && shortenCall(fullArgs, 200));

/** The views of some tasks. If they are the whole run, they have their links, and the inputs from other runs. */
export function taskViews(own: Set<TaskInfo>, isWhole: boolean): TaskView[] {
  const inputsOf = (task: TaskInfo): TaskInfo[] =>
    isWhole && own.has(task) ? [...new Set(task.inputs.map(latestOf))] : [];
  const others = [...own].flatMap(inputsOf).filter((input) => !own.has(input) && !input.isDropped);
  const foreign = new Set([...new Set(others)].slice(0, MOST_FOREIGN));
  const isShown = (task: TaskInfo): boolean => own.has(task) || foreign.has(task);
  const viewOf = (task: TaskInfo): TaskView => {
    const { firstId, gaveFail, parent, ...told } = task;
    return {
      ...told,
      args: shortArgsOf(task),
      ...{ wait: undefined, fullArgs: undefined, replacedBy: undefined, waitsFor: waitReasonOf(task) },
      ...(firstId !== undefined && { id: firstId, latestId: task.id }),
      ...(gaveFail && { state: gaveFail, origin: undefined, result: undefined, isFail: true }),
      inputs: inputsOf(task).filter(isShown).map(nodeIdOf),
      parent: parent && own.has(task) && own.has(latestOf(parent)) ? nodeIdOf(parent) : undefined,
      isForeign: foreign.has(task) || undefined,
      files: own.has(task) ? task.files?.slice(0, MOST_FILES) : undefined,
      log: isWhole ? task.log : task.log?.slice(-200),
      why: task.why?.reason === "uncached" ? undefined : task.why,
      submittedAt: round(task.submittedAt)!,
      startedAt: round(task.startedAt),
      endedAt: round(task.endedAt),
      ms: round(task.ms),
    };
  };
  return [...foreign, ...own].map(viewOf).sort((a, b) => a.id - b.id);
}
