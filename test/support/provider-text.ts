/** The stand-in provider's text replies: OpenAI's chat and Responses, Anthropic's messages, and Gemini. */

const words = ["private", " words"]
const text = words.join("")

export const serverEvents = (events) => ({
  type: "text/event-stream",
  chunks: events.map((event) =>
    typeof event === "string"
      ? `data: ${event}\n\n`
      : `${event.type ? `event: ${event.type}\n` : ""}data: ${JSON.stringify(event)}\n\n`,
  ),
})

const chat = ({ id, body, tokens }) => {
  const { input, cached, output } = tokens(body.model, body.max_completion_tokens ?? body.max_tokens)
  const usage = {
    prompt_tokens: input,
    completion_tokens: output,
    total_tokens: input + output,
    prompt_tokens_details: { cached_tokens: cached },
  }
  const head = { id: `chatcmpl-${id}`, created: 1, model: body.model }
  if (!body.stream) {
    const choice = { index: 0, message: { role: "assistant", content: text }, finish_reason: "stop" }
    return { json: { ...head, object: "chat.completion", choices: [choice], usage } }
  }
  const withUsage = body.stream_options?.include_usage
  const chunk = (choices, counts = null) => ({
    ...head,
    object: "chat.completion.chunk",
    choices,
    ...(withUsage && { usage: counts }),
  })
  return serverEvents([
    ...words.map((content) => chunk([{ index: 0, delta: { role: "assistant", content }, finish_reason: null }])),
    chunk([{ index: 0, delta: {}, finish_reason: "stop" }]),
    ...(withUsage ? [chunk([], usage)] : []),
    "[DONE]",
  ])
}

const responses = ({ id, body, tokens }) => {
  const { input, cached, output } = tokens(body.model, body.max_output_tokens)
  const part = { type: "output_text", text, annotations: [] }
  const item = { id: `msg_${id}`, type: "message", role: "assistant", status: "completed", content: [part] }
  const response = {
    id: `resp_${id}`,
    object: "response",
    created_at: 1,
    status: "completed",
    model: body.model,
    output: [item],
    usage: {
      input_tokens: input,
      input_tokens_details: { cached_tokens: cached },
      output_tokens: output,
      output_tokens_details: { reasoning_tokens: 0 },
      total_tokens: input + output,
    },
  }
  if (!body.stream) return { json: response }
  const place = { item_id: item.id, output_index: 0, content_index: 0 }
  const events = [
    { type: "response.created", response: { ...response, status: "in_progress", output: [], usage: null } },
    { type: "response.output_item.added", output_index: 0, item: { ...item, status: "in_progress", content: [] } },
    { type: "response.content_part.added", ...place, part: { ...part, text: "" } },
    ...words.map((delta) => ({ type: "response.output_text.delta", ...place, delta })),
    { type: "response.output_text.done", ...place, text },
    { type: "response.content_part.done", ...place, part },
    { type: "response.output_item.done", output_index: 0, item },
    { type: "response.completed", response },
  ]
  return serverEvents(events.map((event, index) => ({ ...event, sequence_number: index })))
}

const messages = ({ id, body, tokens }) => {
  const { input, cached, output } = tokens(body.model, body.max_tokens)
  const usage = {
    input_tokens: input - cached,
    cache_read_input_tokens: cached,
    cache_creation_input_tokens: 0,
    output_tokens: output,
  }
  const message = {
    id: `msg_${id}`,
    type: "message",
    role: "assistant",
    model: body.model,
    content: [{ type: "text", text }],
    stop_reason: "end_turn",
    stop_sequence: null,
    usage,
  }
  if (!body.stream) return { json: message }
  const started = { ...message, content: [], stop_reason: null, usage: { ...usage, output_tokens: 1 } }
  return serverEvents([
    { type: "message_start", message: started },
    { type: "content_block_start", index: 0, content_block: { type: "text", text: "" } },
    ...words.map((word) => ({ type: "content_block_delta", index: 0, delta: { type: "text_delta", text: word } })),
    { type: "content_block_stop", index: 0 },
    {
      type: "message_delta",
      delta: { stop_reason: "end_turn", stop_sequence: null },
      usage: { output_tokens: output },
    },
    { type: "message_stop" },
  ])
}

const gemini = ({ id, body, match: [, model, isStream], tokens }) => {
  const { input, cached, output } = tokens(model, body.generationConfig?.maxOutputTokens)
  const reply = (words, candidate, counts) => ({
    responseId: id,
    modelVersion: model,
    candidates: [{ index: 0, content: { role: "model", parts: [{ text: words }] }, ...candidate }],
    usageMetadata: { promptTokenCount: input, totalTokenCount: input, ...counts },
  })
  const last = (words) =>
    reply(
      words,
      { finishReason: "STOP" },
      {
        candidatesTokenCount: output,
        totalTokenCount: input + output,
        ...(cached > 0 && { cachedContentTokenCount: cached }),
      },
    )
  return isStream ? serverEvents([reply(words[0]), last(words[1])]) : { json: last(text) }
}

export const textRoutes = [
  [/^POST .*\/chat\/completions$/, chat],
  [/^POST .*\/responses$/, responses],
  [/^POST .*\/messages$/, messages],
  [/^POST .*\/models\/([^/:]+):(?:generateContent|(streamGenerateContent))$/, gemini],
]
