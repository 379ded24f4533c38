import { hostOf, isRunning } from "../../support/system/process-mark";
import type { KeptCluster } from "../../views/model";
import { KeptFolder } from "./folder";

export function keptClusters(dir: string): KeptCluster[] {
  return KeptFolder.allIn(dir).flatMap((folder) => {
    const [plan, report, life] = [folder.plan(), folder.report(), folder.lastLife()];
    if (!plan || !report || !folder.hasKeeper(report)) return [];
    const { running, finished, endsAt } = report;
    return {
      name: plan.name,
      provider: plan.provider,
      host: hostOf(report.process),
      blocks: plan.blocks.map(({ id }) => id),
      kernel: life && !life.isEnd && isRunning(life.process) ? life.process.pid : undefined,
      ...{ running, finished, endsAt },
    };
  });
}
