'use strict';

/** An exporter of spans or metrics that shows each batch to `onExport`, and sends nothing. */
const sink = (onExport) => ({
  export(items, done) {
    onExport?.(items);
    done({ code: 0 });
  },
  forceFlush: async () => {},
  shutdown: async () => {},
});

module.exports = { sink };
