/** The first part of a gateway's address. It names the task, so that a snap that runs below can tell who books a call. */

/** Unguessable by its last 122 bits. A task with an id of another form cannot be named in it. */
export const newSecret = (taskId: string): string =>
  `snap_${/^[\w-]+$/.test(taskId) ? taskId : ""}_${crypto.randomUUID().replaceAll("-", "")}`

/** The ids of the tasks whose gateways a URL leads through. A gateway's address ends with the path that it forwards to. */
export const gatewayTasksOf = (url: string): Array<string> =>
  Array.from(url.matchAll(/\/snap_([\w-]+)_[\da-f]{32}(?=\/)/g), ([, id = ""]) => id)
