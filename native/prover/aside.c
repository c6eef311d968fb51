/* Moving files aside, to where they are kept. */
#include <errno.h>

#include "../naming.h"
#include "changes.h"
#include "location.h"
#include "names.h"
#include "requests.h"

typedef struct {
    const char *path, *to;
    bool link;
} aside;

bool answer_aside(value request, buffer *out)
{
    value v = field(request, "items");
    size_t count = take_list(&v, MAX_FILES);
    aside *items = borrow(count, sizeof *items);
    int *codes = borrow(count, sizeof *codes);
    for (aside *it = items; it < items + count; it++) {
        take_tuple(&v, 3);
        it->path = take_path(&v);
        it->to = take_path(&v);
        it->link = take_flag(&v);
        if (!is_kept(it->to))
            *request.bad = true;
    }
    if (!is_sound(request))
        return false;
    cursor c[] = {cursor_at(here.root), cursor_at(here.root)};
    for (size_t i = 0; i < count; i++) {
        const aside *it = &items[i];
        bool reachable = !here.device && real(it->to) == it->to;
        codes[i] = reachable ? set_aside(c, real(it->path), it->to, it->link) : EPERM;
    }
    cursor_close(&c[0]);
    cursor_close(&c[1]);
    /* Not in pairs, as the sync opens a folder whenever it differs from the last. */
    for (size_t i = 0; i < count; i++)
        if (!codes[i])
            mark_dirty(items[i].to);
    for (size_t i = 0; i < count; i++)
        if (!codes[i])
            mark_dirty(real(items[i].path));
    look_for_the_file();
    return put_done(out, codes, count);
}
