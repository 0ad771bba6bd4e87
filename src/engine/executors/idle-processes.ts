import type { TaskProcess } from "./task-process.ts"

/**
 * Processes that wait for a job, the longest idle first. Effect's `Pool` holds things of one kind, and here the
 * processes of all task files share one capacity.
 */
export class IdleProcesses {
  private waiting: Array<TaskProcess> = []
  private readonly capacity: number

  constructor(capacity: number) {
    this.capacity = capacity
  }

  readonly add = (child: TaskProcess): void => {
    this.waiting = [...this.waiting.filter((each) => each.isUsable), child]
    if (this.waiting.length > this.capacity) this.waiting.shift()?.kill()
  }

  take(file: string): TaskProcess | undefined {
    const index = this.waiting.findIndex((child) => child.isUsable && child.file === file)
    return index < 0 ? undefined : this.waiting.splice(index, 1)[0]
  }

  hasRoomFor(file: string): boolean {
    return this.waiting.filter((child) => child.isUsable && child.file === file).length < this.capacity
  }
}
