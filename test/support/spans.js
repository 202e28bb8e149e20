'use strict';

const valuesOf = (spans, key) => spans.map((span) => span.attributes[key]);
const connectionIds = (spans) => new Set(valuesOf(spans, 'undici.connection.id'));

module.exports = { connectionIds, valuesOf };
