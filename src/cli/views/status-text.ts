/** How statuses and tasks look in a terminal. A status is never told by colour alone. */

import type { Progress } from "../../define/types.ts"
import type { Category } from "../../graph/status.ts"
import { formatDuration } from "../../input/duration.ts"
import type { TaskSummary } from "../../tasks/describe.ts"
import { oneLine, paint, type Style } from "../output.ts"

const styles: Record<Category, Style> = {
  waiting: "dim",
  active: "cyan",
  paused: "yellow",
  succeeded: "green",
  failed: "red",
  cancelled: "yellow",
}

export const inColourOf = (category: Category, text: string, stream?: NodeJS.WriteStream): string =>
  paint(styles[category], oneLine(text), stream)

export const statusText = (task: Pick<TaskSummary, "status" | "ready" | "category">): string =>
  inColourOf(task.category, task.ready ? "ready" : task.status)

export const progressText = ({ done, total, message }: Progress): string => {
  const amount =
    done === undefined
      ? ""
      : total === 1
        ? `${Math.round(done * 100)}%`
        : [done, total].filter((n) => n !== undefined).join("/")
  return oneLine(`${amount} ${message ?? ""}`.trim(), 60)
}

/** From its first start to its end, or until now. */
export const elapsedText = ({ startedAt, endedAt, category }: TaskSummary, time: number): string =>
  startedAt === null || (endedAt === null && category !== "active")
    ? ""
    : formatDuration((endedAt === null ? time : Date.parse(endedAt)) - Date.parse(startedAt))
