/** The priority of an agent task. Each face decides what becomes of a number outside the range. */

/** The highest goes first. */
export const agentPriority = { lowest: 0, usual: 5, highest: 10 } as const

/** The nearest priority that is in range. */
export const clampAgentPriority = (priority: number): number =>
  Math.max(agentPriority.lowest, Math.min(agentPriority.highest, priority))

/** Whether a number is a whole one in range. */
export const isAgentPriority = (priority: number): boolean =>
  Number.isInteger(priority) && clampAgentPriority(priority) === priority

/** The range, for messages. */
export const agentPriorityRange = `${agentPriority.lowest} to ${agentPriority.highest}`
