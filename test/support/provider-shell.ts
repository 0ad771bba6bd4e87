/** Routes with which the stand-in provider drives a coding agent, by having it run commands with its shell tool. */
import { serverEvents, textRoutes } from "./provider-text.ts"

/** By the name of each agent's tool. */
const shellArguments = {
  Bash: (command) => ({ command }),
  bash: (command) => ({ command, description: "Run a command" }),
  exec_command: (cmd) => ({ cmd }),
  run_shell_command: (command) => ({ command }),
}

const shellToolIn = ({ tools = [] }) =>
  tools.flatMap((tool) => tool.functionDeclarations ?? tool).find(({ name }) => name in shellArguments)?.name

const eventsOf = ({ chunks }) => chunks.map((chunk) => JSON.parse(chunk.slice(chunk.indexOf("data:") + "data:".length)))

/** For each API, the events of a text reply, changed so that they call a tool and keep their counts. */
const withToolCall = {
  messages: (events, { id, name, args }) => [
    events[0],
    { type: "content_block_start", index: 0, content_block: { type: "tool_use", id: `toolu_${id}`, name, input: {} } },
    { type: "content_block_delta", index: 0, delta: { type: "input_json_delta", partial_json: JSON.stringify(args) } },
    { type: "content_block_stop", index: 0 },
    { ...events.at(-2), delta: { stop_reason: "tool_use", stop_sequence: null } },
    events.at(-1),
  ],
  responses: (events, { id, name, args }) => {
    const item = { type: "function_call", id: `fc_${id}`, call_id: `call_${id}`, name, arguments: JSON.stringify(args) }
    return [
      events[0],
      { type: "response.output_item.added", output_index: 0, item: { ...item, arguments: "" } },
      { type: "response.output_item.done", output_index: 0, item: { ...item, status: "completed" } },
      { type: "response.completed", response: { ...events.at(-1).response, output: [item] } },
    ]
  },
  streamGenerateContent: (events, { name, args }) => {
    const content = { role: "model", parts: [{ functionCall: { name, args } }] }
    return [{ ...events.at(-1), candidates: [{ index: 0, content, finishReason: "STOP" }] }]
  },
}

/**
 * `nextCommand({ turn, text })` gives the command to run, or nothing to end with a text reply. `turn` is how many
 * results of tools the conversation holds, and `text` is the whole request. A request without a shell tool gets text.
 */
export const shellRoutes = (nextCommand) =>
  textRoutes.map(([pattern, answerWithText]) => [
    pattern,
    async (request) => {
      const text = JSON.stringify(request.body)
      const turn = text.match(/"type":"(tool_result|function_call_output)"|"functionResponse":/g)?.length ?? 0
      const name = shellToolIn(request.body)
      const change = withToolCall[/\w+$/.exec(request.match[0])[0]]
      const command = name && change && (await nextCommand({ turn, text }))
      const reply = answerWithText(request)
      if (!command) return reply
      const call = { id: request.id.replaceAll("-", ""), name, args: shellArguments[name](command) }
      return serverEvents(change(eventsOf(reply), call))
    },
  ])
