'use strict';

/** The values of a header in all that one of a world's servers has received. */
const onWire = (server, name = 'traceparent') =>
  server.connections.flatMap(({ received }) =>
    [...received.matchAll(new RegExp(`${name}: (.*)`, 'gi'))].map((match) => match[1]),
  );

module.exports = { onWire };
